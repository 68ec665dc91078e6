"""A rig's net inflow in z = (the levels' coordinates, the inputs), both scaled to about one.

For tanks the coordinates are square roots of levels, so that without pipes the balance is linear.
"""

from typing import TYPE_CHECKING

import numpy as np

from tank_control.arrays import Array

if TYPE_CHECKING:
    from tank_control.plants.rig import Rig


class ScaledBalance:
    """What the searches for a steady state share."""

    def __init__(self, rig: "Rig") -> None:
        self._rig, self._n = rig, len(rig.states)
        bottom = np.where(np.isfinite(rig.floor), rig.floor, rig.set_point.mean() - rig.span / 2)
        size = (rig.coordinates(bottom + rig.span) - rig.coordinates(bottom)).max()
        self._scale = np.concatenate([np.full(self._n, size), rig.input_range])
        self._middle = self._pack(bottom + rig.span / 2, (rig.input_max + rig.effective_min) / 2)

    def _pack(self, state: Array, inputs: Array) -> Array:
        z: Array = np.concatenate([self._rig.coordinates(state), inputs]) / self._scale
        return z

    def _unpack(self, z: Array) -> tuple[Array, Array]:
        values = z * self._scale
        return self._rig.levels(values[..., : self._n]), values[..., self._n :]

    def _net_inflow(self, z: Array) -> tuple[Array, Array]:
        """Into each tank, and its derivative by z."""
        values = z * self._scale
        net, by_state, by_input = self._rig.net_inflow(values[: self._n], values[self._n :])
        return net, np.hstack([by_state, by_input]) * self._scale
