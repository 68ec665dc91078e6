"""What an estimator is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from tank_control.arrays import Array, all_finite, empty, matvec
from tank_control.estimators.linear_filters import LinearFilter
from tank_control.estimators.rest import at_rest
from tank_control.plants.rig import Rig
from tank_control.settings import Settings as _Settings
from tank_control.signals import DisturbanceKind


@dataclass(slots=True)
class Belief:
    """An estimator's answer.

    Attributes:
        state: Shape (states,), in `rig.state_units`. It is absolute, not a deviation from the operating point.
        disturbance: Of the estimator's `kind`: an inflow into each state, such as m^3/s for a tank, or an offset at
            each sensor, in its state's unit. Empty if the kind is `NONE`.
        extra: Further numbers for a controller that knows the estimator's `extra_kind`.

    Example:
        >>> Belief(np.array([0.1, 0.2])).disturbance.size
        0
    """

    state: Array
    disturbance: Array = field(default_factory=empty)
    extra: Array = field(default_factory=empty)


class Estimator(ABC):
    """Gives the state from the measurements.

    The loop calls `start` and `correct` at the first sample, then `predict` and `correct` at each later one.
    `measured` has the shape (sensors,), in the units of those states, and a failed sensor reads NaN. `applied` has the
    shape (inputs,), in `rig.input_units`. Never change an array that was passed in or handed out.

    Example:
        >>> class ModelAndReadings(Estimator):
        ...     def start(self, measured, applied, mid_run):
        ...         self.state = self.first_state(measured, applied, mid_run)
        ...
        ...     def predict(self, applied):
        ...         self.state = self.rig.advance(self.state, applied, self.period)
        ...
        ...     def correct(self, measured):
        ...         self.state = self.with_readings(self.state, measured)
        ...         return Belief(self.state)
        >>> estimator = ModelAndReadings(load_rig("quanser_single"), Estimator.Settings(), period=1.0)
        >>> estimator.start(np.array([0.1]), np.array([0.0]), mid_run=False)
        >>> estimator.correct(np.array([np.nan])).state
        array([0.1])
    """

    Settings: ClassVar[type[_Settings]] = _Settings
    batched: ClassVar[bool] = False  # it takes a leading batch axis, and no member affects another's bits
    kind: DisturbanceKind = DisturbanceKind.NONE
    extra_kind: str = ""  # names the layout of `Belief.extra`
    first_release: bool = False  # set after the design, while a bag of release 1.0 is recomputed

    def __init__(self, rig: Rig, settings: Any, period: float) -> None:
        """Design for `rig`, or raise `InputError`. Keep the settings, derived ones filled in, in `self.settings`."""
        self.rig = rig
        self.settings = settings
        self.period = period

    @abstractmethod
    def start(self, measured: Array, applied: Array, mid_run: bool) -> None:
        """Forget everything. In `mid_run`, the plant has been under control for a while."""

    @abstractmethod
    def predict(self, applied: Array) -> None:
        """Go one period on, in which `applied` was sent to the pumps."""

    @abstractmethod
    def correct(self, measured: Array) -> Belief:
        """Take in the sample."""

    def report(self) -> dict[str, Any]:
        """Gains and other figures for `tankctl design`, as numbers, arrays and text."""
        return {}

    def linear(self) -> LinearFilter | None:
        """The estimator in deviations from the operating point, for poles and margins; None if it has no such form.

        Its input stacks this step's readings and the input applied from this step to the next. Its output stacks
        the estimated state and disturbance, and must not depend on that input at once.
        """
        return None

    def first_state(self, measured: Array, applied: Array, mid_run: bool) -> Array:
        """A state to start from: the readings, and for the rest the operating point or what `applied` holds.

        A hidden tank that shares trapped water with a measured one starts level with it.
        """
        rig = self.rig
        guess = rig.nearest_point.state
        if mid_run and applied.ndim == 1 and (steady := rig.steady_state(applied)) is not None:
            guess = np.clip(steady, rig.floor, rig.ceiling)
        if (free := self._free_levels) is not None:
            gap = measured - guess[rig.sensor_index]
            guess = np.clip(guess + matvec(free, np.where(np.isfinite(gap), gap, 0.0)), rig.floor, rig.ceiling)
        return self.with_readings(guess, measured)

    def _starting_point(self, measured: Array, applied: Array, mid_run: bool) -> tuple[Array, Array]:
        """The state and the inflow to start from. In `mid_run`, they are those of a rig that rests at its readings."""
        state = self.first_state(measured, applied, mid_run)
        if self._starts_at_rest(applied, mid_run):
            return at_rest(self.rig, state, applied)
        return state, np.zeros(state.shape)

    def _starts_at_rest(self, applied: Array, mid_run: bool) -> bool:
        is_batch = applied.ndim > 1  # its draws all start at step 0
        return mid_run and not is_batch and not self.first_release

    @cached_property
    def _free_levels(self) -> Array | None:
        """Water with no way out can stand at any level: how each level goes with the readings there, if any does."""
        rig = self.rig
        A, _ = rig.jacobians(rig.nearest_point.state)
        _, singular_values, directions = np.linalg.svd(A)
        free = directions[singular_values <= 1e-9 * singular_values[0]].T  # the null space of A
        seen = np.where(np.abs(free) > 1e-9, free, 0.0)[rig.sensor_index]
        return free @ np.linalg.pinv(seen, 1e-9) if seen.any() else None

    def with_readings(self, state: Array, measured: Array) -> Array:
        """`state`, with each level replaced by its sensor's reading where there is a good one."""
        index = self.rig.sensor_index
        merged = np.empty((*measured.shape[:-1], state.shape[-1]))
        merged[...] = state
        if not all_finite(measured):
            measured = np.where(np.isfinite(measured), measured, merged[..., index])
        merged[..., index] = measured
        return merged
