"""What the guards of all kinds of rig share."""

from abc import ABC, abstractmethod

import numpy as np

from tank_control.arrays import Array, Mask, all_finite
from tank_control.plants.rig import Rig


class Guard(ABC):
    """Cuts the inputs that reach a measured state in danger. A sensor that stays failed counts as danger."""

    danger: str  # a verb: what the inputs could do to a state

    def __init__(self, rig: Rig, period: float, reach: Mask) -> None:
        """`reach[i, j]` says that input j acts on state i."""
        self.period = period
        self.timeout = 3 * period
        self.delay = 0.0
        self.tripped: Mask = np.zeros(len(rig.sensors), dtype=bool)  # one a sensor
        self._reach = reach[rig.sensor_index]
        self._failed_for: Array | None = None  # how long each sensor has failed; None while none has
        self._blind = self._none = self.tripped

    def observe(self, values: Array, applied: Array, elapsed: float) -> None:
        """Take in a sample, `elapsed` seconds after the one before."""
        if all_finite(values):
            self._failed_for, self._blind = None, self._none
            return
        before = 0.0 if self._failed_for is None else self._failed_for
        self._failed_for = np.where(np.isfinite(values), 0.0, before + (elapsed or self.period))
        self._blind = self._failed_for >= self.timeout * (1 - 1e-9)

    def cut(self, inputs: Array) -> Mask | None:
        """Which inputs must be overridden if `inputs` are asked for; None if none."""
        self.tripped = self._in_danger(inputs)
        return self.tripped @ self._reach if np.count_nonzero(self.tripped) else None

    def reduced(self, inputs: Array, cut: Mask) -> Array:
        """What may be sent in place of `inputs`, given the last answer of `cut`."""
        return np.where(cut, 0.0, inputs)

    @abstractmethod
    def _in_danger(self, inputs: Array) -> Mask:
        """One a sensor."""

    @abstractmethod
    def unguarded(self) -> list[str]:
        """The states with no sensor that the inputs could endanger."""
