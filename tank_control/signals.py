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
    """Where an estimated disturbance enters: nowhere, at each sensor, or into each tank."""

    NONE = 0
    OUTPUT = 1
    INFLOW = 2


class Status(IntEnum):
    """How a controller's solve went. From NOT_CONVERGED on, its result is not used."""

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
    """What every message of the loop starts with."""

    run: int = 0
    step: int = 0
    time: float = 0.0
    sender: str = ""


@dataclass(slots=True, kw_only=True)
class Computed(Signal):
    """What replay needs to know about a message that a node computed."""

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
    """What the estimator makes of a measurement."""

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
    """The set points of a step. `preview` is flat, row after row, and has no batch axis."""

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
