"""The loop's messages as plain Python, field for field as in `msg/`.

Arrays may carry leading batch axes, one entry a Monte Carlo draw; the last axis is the vector.
An empty array means "not given". Nobody changes an array once it is in a signal.
"""

import secrets
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from tank_control.arrays import Array, Mask, empty


class SafetyState(IntEnum):
    """Why the plant is, or is not, obeying its commands."""

    RUNNING = 0
    STOPPED = 1
    TIMED_OUT = 2
    GUARDED = 3
    OFFLINE = 4


class DisturbanceKind(IntEnum):
    """Where an estimated disturbance enters: nowhere, at each sensor, or into each tank.

    Example:
        >>> [kind.name for kind in DisturbanceKind]
        ['NONE', 'OUTPUT', 'INFLOW']
    """

    NONE = 0
    OUTPUT = 1
    INFLOW = 2


class Status(IntEnum):
    """How a controller's solve went. From NOT_CONVERGED on, its result is not used.

    SOFTENED is a usable plan that breaks a soft limit.

    Example:
        >>> [status.name for status in Status if status < Status.NOT_CONVERGED]
        ['OK', 'SOFTENED']
    """

    OK = 0
    SOFTENED = 1
    NOT_CONVERGED = 2
    INFEASIBLE = 3
    FAILED = 4


def new_run() -> int:
    """The `run` of a plant that starts: random, and never 0."""
    return 1 + secrets.randbelow(2**32 - 1)


def _no_flags() -> Mask:
    return np.zeros(0, dtype=bool)


@dataclass(slots=True, kw_only=True)
class Signal:
    """What every message of the loop starts with.

    Attributes:
        run: Tells one start of the plant from another.
        step: The number of the sample, from 0.
        time: Plant time since step 0, in s.
        sender: Tells one start of the sending node from another.
    """

    run: int = 0
    step: int = 0
    time: float = 0.0
    sender: str = ""


@dataclass(slots=True, kw_only=True)
class Computed(Signal):
    """What replay needs to know about a message that a node computed.

    Attributes:
        since: The step at which the sender last began afresh.
        revision: How often its settings had been changed by then.
        answered: How many steps it has answered since, this one included.
    """

    since: int = 0
    revision: int = 0
    answered: int = 0


@dataclass(slots=True, kw_only=True)
class Measurement(Signal):
    """One sample of the plant."""

    values: Array
    applied: Array
    safety: SafetyState = SafetyState.RUNNING
    limited: Mask = field(default_factory=_no_flags)


@dataclass(slots=True, kw_only=True)
class TrueState(Signal):
    """What only a simulator knows about a step."""

    state: Array
    input: Array
    inflow: Array


@dataclass(slots=True, kw_only=True)
class Estimate(Computed):
    """What the estimator makes of a measurement.

    Attributes:
        state: (states,), in absolute values: m for a level.
        disturbance: By `disturbance_kind`: empty, an offset for each sensor, or a flow into each state, in m^3/s or W.
        measured: (sensors,), the readings. A failed sensor reads NaN.
        applied: (inputs,), the mean input since the last sample, in each input's unit.
        limited: (inputs,), true where the plant clipped or overrode the last command.
        extra: Further states of the estimator, for a controller that knows their `extra_kind`.

    Example:
        >>> levels = np.array([0.15, 0.10])
        >>> estimate = Estimate(state=levels, measured=levels, applied=np.array([7.5]))
        >>> estimate.disturbance_kind.name, estimate.disturbance.size
        ('NONE', 0)
    """

    state: Array
    disturbance: Array = field(default_factory=empty)
    measured: Array
    applied: Array
    disturbance_kind: DisturbanceKind = DisturbanceKind.NONE
    limited: Mask = field(default_factory=_no_flags)
    extra_kind: str = ""
    extra: Array = field(default_factory=empty)


@dataclass(slots=True, kw_only=True)
class Reference(Computed):
    """The set points of a step.

    Attributes:
        value: (outputs,), what the controller is to follow: m for a level.
        requested: (outputs,), what was asked for. It differs from `value` where that was out of reach, for a `reason`.
        rate: (outputs,), the slope of `value` per s, or empty.
        preview_times: (times,), in s after this step, or empty.
        preview: The set points at those times, flat, row after row. It has no batch axis.

    Example:
        >>> ahead = Reference(value=np.array([0.1]), preview_times=np.array([1.0, 2.0]), preview=np.array([0.1, 0.2]))
        >>> ahead.preview.reshape(len(ahead.preview_times), -1).tolist()
        [[0.1], [0.2]]
    """

    value: Array
    requested: Array = field(default_factory=empty)
    reason: str = ""
    rate: Array = field(default_factory=empty)
    preview_times: Array = field(default_factory=empty)
    preview: Array = field(default_factory=empty)


@dataclass(slots=True, kw_only=True)
class Command(Computed):
    """The inputs for a step. `prediction` is flat, row after row."""

    input: Array
    status: Status = Status.OK
    detail: str = ""
    solve_time: float = 0.0
    prediction_times: Array = field(default_factory=empty)
    prediction: Array = field(default_factory=empty)
    estimate_sender: str = ""
    reference_sender: str = ""
