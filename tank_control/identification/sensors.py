"""How a log's readings differ from the true levels.

    reading(t) = h + offset + 4 bow z (1 - z),   h = the level, late by the sensor's delay,   z = h / full scale

These terms belong to the sensors that took a log, not to the rig, so they are fitted only on request.
"""

from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array
from tank_control.plants.rig import Rig


@dataclass(frozen=True)
class Sensors:
    """One value a state, in its unit or in seconds."""

    offset: Array
    bow: Array
    delay: Array
    """The whole time from an input to the reading of its effect, which includes the rig's own delay."""
    full_scale: Array
    rig_delay: float = 0.0
    """The part of `delay` that the levels have already."""

    @classmethod
    def ideal(cls, rig: Rig) -> "Sensors":
        """Sensors that read the level itself."""
        zeros = np.zeros(len(rig.states))
        return cls(zeros, zeros, zeros + rig.delay, rig.span, rig.delay)

    def read(self, time: Array, levels: Array) -> Array:
        """The readings of `levels`, which is (rows, states) at the times `time`."""
        if np.any(self.delay != self.rig_delay):
            lateness = self.delay - self.rig_delay
            columns = [np.interp(time - late, time, values) for late, values in zip(lateness, levels.T, strict=True)]
            levels = np.column_stack(columns)
        if not self.bow.any():
            return levels + self.offset
        share = levels / self.full_scale
        return levels + self.offset + 4 * self.bow * share * (1 - share)
