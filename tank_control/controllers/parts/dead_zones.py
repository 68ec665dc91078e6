"""Turning a pump off, and not leaving it at the edge of its dead zone."""

import numpy as np

from tank_control.arrays import Array
from tank_control.plants.rig import Rig

_ROUNDING = 1e-6  # of an input's range


class DeadZones:
    """The inputs at which the model has no flow. The true edge may lie lower, where such an input would trickle."""

    def __init__(self, rig: Rig) -> None:
        has_dead_zone = rig.effective_min > rig.input_min
        self.exist = bool(has_dead_zone.any())
        self._edge = np.where(has_dead_zone, rig.effective_min + _ROUNDING * rig.input_range, -np.inf)
        self._off = rig.input_min

    def turn_off(self, inputs: Array) -> Array:
        """`inputs`, with each one that is in its dead zone or on the edge at its lowest value."""
        return np.where(inputs > self._edge, inputs, self._off)
