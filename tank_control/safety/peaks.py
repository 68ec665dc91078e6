"""How high each tank can get with the pumps off, bounded without running the model."""

import numpy as np

from tank_control.arrays import Array, matvec
from tank_control.linear.graphs import reaches
from tank_control.plants.tanks import TankRig

_PASSES = 4
_TINY = 1e-100  # stands for the drain of a tank that has none


class PeakBound:
    """The least of three bounds, each of which tightens the neighbours' in turn.

    A tank cannot get more than all the water above it. It cannot rise past the level at which its outflow
    matches the most that its neighbours can give. And pipes never feed the highest of the tanks that they join.
    """

    def __init__(self, rig: TankRig, stacked: Array) -> None:
        """`stacked @ levels` is each tank's level with all the water above it."""
        self._rig, self._stacked = rig, stacked
        self._own = np.diag(rig.coupling)
        self._pipes = np.diag(self._own) - rig.coupling
        self._joined = reaches(rig.coupling < 0)

    def __call__(self, levels: Array, extra: Array) -> Array:
        """A level that no tank can pass, from `levels` and under a steady `extra` inflow."""
        rig, p, k = self._rig, self._rig.parameters, self._own
        peak = matvec(self._stacked, levels)
        for _ in range(min(len(rig.states), _PASSES)):
            inflow = matvec(rig.routing, rig.drain * np.sqrt(peak + p.head)) + extra
            catches_spill = matvec(p.spills, np.where(peak >= p.height, 1.0, 0.0)) > 0
            bound = np.where(catches_spill, np.inf, np.maximum(levels, (inflow / np.maximum(rig.drain, _TINY)) ** 2))
            if rig.pipes:
                bound = np.where(self._joined, bound[..., None, :], 0.0).max(axis=-1)
                inflow = inflow + matvec(self._pipes, peak)
                # The root of k h + drain sqrt(h) = inflow, in the form that also holds for k = 0.
                root = 2 * inflow / np.maximum(rig.drain + np.sqrt(rig.drain**2 + 4 * k * inflow), _TINY)
                bound = np.where(catches_spill, bound, np.minimum(bound, np.maximum(levels, root**2)))
            peak = np.minimum(peak, bound)
        return peak
