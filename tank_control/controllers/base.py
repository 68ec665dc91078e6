"""What a controller is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from tank_control.arrays import Array, empty
from tank_control.estimators.base import Estimator
from tank_control.linear.systems import System
from tank_control.plants.rig import Rig
from tank_control.settings import Settings, setting
from tank_control.signals import DisturbanceKind, Estimate, Reference, Status


class ControllerSettings(Settings):
    """The settings that every controller has."""

    takeover_time: float | None = setting(
        None,
        "Time constant with which one that has no integrator lets go of the input that it took over. "
        "Default: a quarter of the rig's, at least ten periods.",
        unit="s",
        ge=0,
    )

    @classmethod
    def read_files(cls, values: dict[str, Any], rig: Rig, folder: Path) -> dict[str, Any]:
        """The section with any file that it names read into it, so that a recording stands alone."""
        return values


@dataclass(slots=True)
class Decision:
    """A step's input, with how the solve went and the path that it foresees.

    From `Status.NOT_CONVERGED` on, `input` is never acted on. `prediction` has one row of states a time.

    Example:
        >>> Decision(np.array([7.5]), Status.SOFTENED, "tank1 would pass its limit").prediction.size
        0
    """

    input: Array
    status: Status = Status.OK
    detail: str = ""
    prediction_times: Array = field(default_factory=empty)  # s after this step
    prediction: Array = field(default_factory=empty)


@dataclass(frozen=True)
class LinearLaw:
    """A controller inside its limits, sampled, in deviations from the operating point.

    z+ = A z + B w and du = C z + D w, where w stacks the set points, the estimated state, the estimated
    disturbance (if the estimator gives one) and the readings.

    Example:
        A gain of 50 on the error of one measured tank has no state z:

        >>> law = LinearLaw(np.zeros((0, 0)), np.zeros((0, 3)), np.zeros((1, 0)), np.array([[50.0, 0.0, -50.0]]))
        >>> (law.D @ [0.02, 0.01, 0.01]).tolist()
        [0.5]
    """

    A: Array
    B: Array
    C: Array
    D: Array


class Controller(ABC):
    """Gives the input from the estimate and the reference.

    The loop calls `start` before the first `step`. It clips what `step` returns, and sees to bumpless transfer.
    Never change an array that was passed in or handed out.

    Example:
        >>> class Steady(Controller):
        ...     def step(self, estimate, reference):
        ...         return self.rig.operating_point.input
        >>> from tank_control import simulate
        >>> simulate({"rig": "quanser_coupled", "duration": 5, "controller": {"type": Steady}}).input.shape
        (6, 1)
    """

    Settings: ClassVar[type[ControllerSettings]] = ControllerSettings
    batched: ClassVar[bool] = False  # it takes a leading batch axis, and no member affects another's bits
    accepts: frozenset[DisturbanceKind] = frozenset(DisturbanceKind)
    eases_in: bool = True  # when it starts in mid-run, it goes on from the applied input
    turns_off: bool = True  # an input that the model says gives no flow is sent as off
    open_loop: ClassVar[bool] = False  # its input depends on neither the levels nor the set points
    remedy: str = "Tune the controller more gently."  # ends the warning about an unstable loop
    first_release: bool = False  # set after the design, while a bag of release 1.0 is recomputed

    def __init__(self, rig: Rig, settings: Any, period: float) -> None:
        """Design for `rig`, or raise `InputError`. Keep the settings, derived ones filled in, in `self.settings`."""
        self.rig = rig
        self.settings = settings
        self.period = period

    @classmethod
    def needs(cls, rig: Rig, settings: Any) -> dict[str, Any]:
        """The `estimator` section to use where the experiment gives none."""
        return {"type": "passthrough"}

    def refusal(self, kind: DisturbanceKind, extra_kind: str) -> str:
        """Why it cannot use an estimator that gives these, or "" if it can."""
        if kind in self.accepts:
            return ""
        usable = " or ".join(usable.name.lower() for usable in sorted(self.accepts))
        return f'it cannot use a disturbance estimate of the kind "{kind.name.lower()}", only {usable}'

    def start(self, estimate: Estimate, reference: Reference) -> None:  # noqa: B027 (a law with no state needs none)
        """Forget everything."""

    @abstractmethod
    def step(self, estimate: Estimate, reference: Reference) -> Array | Decision:
        """The input for this step, before clipping."""

    def absorb(self, offset: Array) -> bool:
        """Add `offset` to the last step's input and all later ones, through an integrator; False if there is none."""
        return False

    def report(self) -> dict[str, Any]:
        """Gains and other figures for `tankctl design`, as numbers, arrays and text."""
        return {}

    def report_with(self, estimator: Estimator, delay: float) -> dict[str, Any]:
        """`report`, with what also depends on the estimator and on the loop's `delay` in s.

        A list under "warnings" says what is wrong with the tuning.
        """
        return self.report()

    def instability(self, estimator: Estimator, delay: float) -> str | None:
        """A law's own test of its loop with `delay` in s: a warning, "" if it is stable, or None if it has no test."""
        return None

    def linear(self, kind: DisturbanceKind) -> LinearLaw | None:
        """The law for an estimator with this kind of disturbance, for poles and margins; None if it has none."""
        return None

    def linear_with(self, estimator: Estimator) -> LinearLaw | None:
        """`linear`, for a law whose form also depends on the estimator's settings."""
        return self.linear(estimator.kind)

    def frequency_functions(self, estimator: Estimator, delay: float) -> dict[str, Any]:
        """Complex gains by name at its "frequencies" in rad/s, for `tankctl design` to plot beside S and T."""
        return {}

    def continuous(self) -> System | None:
        """K(s), from the errors to the inputs, if the law was designed as that; `tankctl design` shows it."""
        return None

    def cost_to_go(self, state: Array, set_point: Array) -> float | None:
        """The cost that an optimal law foresees from `state`, for `tankctl design`; None if it has no such cost."""
        return None

    def outputs(self, estimate: Estimate) -> Array:
        """The controlled levels: each as it is read or, with no good reading, as it is estimated."""
        return self.readings(estimate)[..., self.rig.output_index]

    def readings(self, estimate: Estimate) -> Array:
        """Every level, as it is read or, with no good reading, as it is estimated."""
        levels = estimated_levels(self.rig, estimate).copy()
        if estimate.measured.size:
            index = self.rig.sensor_index
            measured = estimate.measured
            levels[..., index] = np.where(np.isfinite(measured), measured, levels[..., index])
        return levels


def estimated_levels(rig: Rig, estimate: Estimate) -> Array:
    """The best guess of the levels: the state, plus any disturbance at the sensors."""
    if estimate.disturbance_kind != DisturbanceKind.OUTPUT:
        return estimate.state
    levels = estimate.state.copy()
    levels[..., rig.sensor_index] += estimate.disturbance
    return levels


def estimator_of(estimate: Estimate) -> tuple[str, int, int]:
    """Which start of which estimator made `estimate`. Where it changes, the estimate may jump."""
    return estimate.sender, estimate.since, estimate.revision
