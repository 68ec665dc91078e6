"""How a log's readings differ from the true levels.

    reading(t) = h + offset + 4 bow z (1 - z),   h = level(t - delay),   z = h / full scale

These terms belong to the sensors that took a log, not to the rig, so they are fitted only on request.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.plants.rig import Rig


@dataclass(frozen=True)
class Sensors:
    """One value a state. Each but `full_scale` may have leading batch axes."""

    offset: Array
    bow: Array
    delay: Array
    full_scale: Array

    @classmethod
    def ideal(cls, rig: Rig) -> "Sensors":
        """Sensors that read the level itself."""
        zeros = np.zeros(len(rig.states))
        return cls(zeros, zeros, zeros, rig.span)

    def read(self, time: Array, levels: Array) -> Array:
        """The readings of `levels`, which is (rows, ..., states), at the times `time`."""
        if self.delay.any():
            delays = np.broadcast_to(self.delay, levels.shape[1:])
            levels = levels.copy()
            for index in np.argwhere(delays).tolist():
                column: tuple[Any, ...] = (slice(None), *index)
                levels[column] = np.interp(time - delays[tuple(index)], time, levels[column])
        z = levels / self.full_scale
        return levels + self.offset + 4 * self.bow * z * (1 - z)
