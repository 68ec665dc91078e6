"""How full the tanks could be during a pump's trial, without trusting its wiring, its gain or any one sensor."""

import numpy as np

from tank_control.arrays import Array, matvec
from tank_control.plants.hydraulics import Hydraulics
from tank_control.plants.rig import Rig

STRONGEST = 2.0  # times the model's flow at the same share of `max`
LIMIT = 0.9  # of a tank's height


class WorstCase:
    """A model that runs once for each pump that the channel might really drive, at twice the flow and no dead zone.

    A tank counts as holding all the water above it as well. A *power* is a share of a pump's `max`.
    """

    def __init__(self, rig: Rig, water: Hydraulics) -> None:
        self._rig = rig
        self._water = water
        self._pumps = np.arange(len(water.curves))
        self._edges = rig.effective_min[self._pumps]
        self._ranges = rig.input_range[self._pumps]
        self._factors = STRONGEST * rig.input_max[self._pumps] / self._ranges
        self._model = rig.with_parameters(gain=self._factors * rig.parameters.gain)
        self._levels = np.zeros((len(self._pumps), len(rig.states)))  # one row for each pump that it might be
        # Water that comes by a pipe cannot lift a tank above the one that it comes from, so drains alone count.
        self._above = (water.upstream & ~water.piped).astype(float)
        self._reached = (water.upstream @ water.feeds).T  # the share of each pump's flow that can get to each state
        top = np.where(water.is_tank, rig.ceiling, 0.0)
        full = np.minimum(water.volumes(top), water.volumes(LIMIT * top) / LIMIT)
        self._full = np.where(water.is_tank, full, np.inf)

    @property
    def filling_time(self) -> float:
        """The least time in which one of the model's pumps could fill a tank or empty its source, in s."""
        moved = self._reached.copy()
        for pump, source in enumerate(self._water.sources):
            if source is not None:
                moved[pump, source] = 1.0
        most = np.array([curve.flows[-1] for curve in self._water.curves])
        return float(1 / (moved * most[:, None] / self._full).max())

    @property
    def content(self) -> float:
        """A measure of all the water in the rig, which falls as it drains."""
        return float(self._water.volumes(self._levels).sum())

    def start(self, levels: Array) -> None:
        """Begin a trial at these levels, one a state."""
        self._levels[:] = levels

    def follow(self, power: float, duration: float, values: Array) -> None:
        """Let time pass at this power, and take in the sensors' `values` where they are higher."""
        if duration > 0:
            inputs = np.tile(self._rig.safe_input, (len(self._pumps), 1))
            inputs[self._pumps, self._pumps] = self._inputs_at(power)
            self._levels = self._model.advance(self._levels, inputs, duration, coarse=2.0)
        measured = self._rig.sensor_index
        self._levels[:, measured] = np.fmax(self._levels[:, measured], values)

    def fullness(self, power: float = 0.0, duration: float = 0.0) -> Array:
        """The share of each tank that could be filled after `duration` more seconds at this power."""
        water = self._water
        flows = [curve.flow(command) for curve, command in zip(water.curves, self._inputs_at(power), strict=True)]
        coming = duration * self._reached * (self._factors * flows)[:, None]
        highest_piped_level = (self._levels[:, None, :] * water.piped).max(axis=-1)
        held = water.volumes(np.minimum(highest_piped_level, self._rig.ceiling))
        from_above = matvec(self._above, water.volumes(self._levels))
        shares: Array = ((held + from_above + coming) / self._full).max(axis=0)
        return shares

    def _inputs_at(self, power: float) -> Array:
        return self._edges + power * self._ranges if power else np.zeros(len(self._pumps))
