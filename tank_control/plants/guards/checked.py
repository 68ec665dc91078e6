"""A guard that does not believe every reading."""

from abc import ABC, abstractmethod

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.plants.guards.base import Guard
from tank_control.plants.guards.options import GuardOptions
from tank_control.plants.guards.sensor_check import CAUSES, Failure, SensorCheck
from tank_control.plants.rig import Rig


class CheckedGuard(Guard, ABC):
    """Runs a `SensorCheck` against the danger of a level that is too high."""

    def __init__(self, rig: Rig, options: GuardOptions, reach: Mask, safe_input: Array) -> None:
        super().__init__(options, rig.sensor_index, reach, safe_input)
        self._rig = rig
        self._applied = rig.safe_input
        self._check: SensorCheck | None = None

    @property
    @abstractmethod
    def _filling_time(self) -> float | None:
        """The shortest time in which the inputs can raise a state by its span, in s. None if none can be too high."""

    @abstractmethod
    def _endangered(self, levels: Array, inputs: Array) -> Mask:
        """The states that would get too high from `levels` under `inputs`, and those that feed them."""

    def _is_far_from_danger(self, levels: Array) -> bool:
        """True only if no inputs could endanger a state from these levels, or from lower ones. It is a shortcut."""
        return False

    @abstractmethod
    def _relieved(self, inputs: Array, states: Mask, levels: Array) -> tuple[Array, Mask]:
        """`inputs` with all done that lowers `states` from `levels`, and which of them that takes."""

    def observe(self, values: Array, applied: Array, elapsed: float) -> None:
        super().observe(values, applied, elapsed)
        self._applied = applied
        if not self.options.sensor_check:
            self._check = None
        elif self._check is None:
            if filling_time := self._filling_time:
                self._check = SensorCheck(self._rig, self.options, values, applied, filling_time)
        elif elapsed:
            self._check.observe(values, applied, elapsed)

    def override(self, inputs: Array) -> tuple[Array, Mask] | None:
        answer = super().override(inputs)
        if self._check is None or self._check.is_calm:
            return answer
        if self._check.is_idle and self._is_far_from_danger(self._check.most_feared_levels):
            return answer
        inputs, overridden = (inputs, False) if answer is None else answer
        levels = self._check.shadow.levels
        held = self._check.held(
            lambda feared: self._endangered(feared, inputs), lambda states: self._can_cut(states, levels)
        )
        if held is None:
            return answer
        allowed, cut = self._relieved(inputs, held, levels)
        spared = self._check.spared_inputs
        return np.where(spared, inputs, allowed), (cut & ~spared) | overridden

    def _can_cut(self, states: Mask, levels: Array) -> Mask:
        acting = self._rig.effective_input(self._applied)
        relieved = self._rig.effective_input(self._relieved(self._applied, states, levels)[0])
        return np.atleast_1d((np.abs(relieved - acting) > 0.01 * self._rig.input_range).any(axis=-1))

    @property
    def failed_sensors(self) -> dict[str, str]:
        if self._check is None or self._check.is_idle:
            return {}
        failures = self._check.failures.reshape(-1, len(self._rig.sensors)).max(axis=0).tolist()
        return {name: CAUSES[Failure(code)] for name, code in zip(self._rig.sensors, failures, strict=True) if code}

    def rearm(self) -> None:
        if self._check is not None:
            self._check.rearm()
