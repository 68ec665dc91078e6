"""The equations of a tank network, and their integration.

    area_i dh_i/dt = pumps + inflow + drains and spills from above - outlet_i sqrt(2 g h_i) - pipes

A single rig is worked out on floats, which is ten times faster than small arrays. A batch goes to `tank_batch`,
which must round alike: change both together.
"""

import math
from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array
from tank_control.plants.tank_batch import TankBatch

GRAVITY = 9.81
_KEPT_BATCHES = 8  # shapes of arguments whose constants are kept ready

Floats = list[float]


@dataclass(frozen=True)
class TankParameters:
    """A tank network's numbers. Each may have leading batch axes."""

    area: Array  # (tanks,)
    outlet: Array  # (tanks,)
    height: Array  # (tanks,)
    head: Array  # (tanks,)
    gain: Array  # (pumps,)
    dead_zone: Array  # (pumps,)
    feeds: Array  # (tanks, pumps): shares
    spills: Array  # (tanks to, tanks from): shares
    conductance: Array  # (pipes,)


class TankFlows:
    """The network of `parameters`, where tank i drains into `below[i]` (or -1) and `order` runs downhill."""

    def __init__(
        self, parameters: TankParameters, below: list[int], pipes: list[tuple[int, int]], order: list[int]
    ) -> None:
        self.parameters, self.below, self.pipes = parameters, below, pipes
        self.drain: Array = parameters.outlet * math.sqrt(2 * GRAVITY)
        self.feeds, spills = _entries(parameters.feeds), _entries(parameters.spills)
        catchers = ((i, [to for to, source in spills if source == i]) for i in order)
        self.spills = [(i, tanks) for i, tanks in catchers if tanks]
        leading = (array.shape[: -2 if name in ("feeds", "spills") else -1] for name, array in vars(parameters).items())
        self._shape = np.broadcast_shapes(*leading)
        self._batches: dict[tuple[tuple[int, ...], ...], TankBatch] = {}
        if not self._shape:
            self._read_floats(parameters)

    def _read_floats(self, p: TankParameters) -> None:
        self._area: Floats = p.area.tolist()
        self._height: Floats = p.height.tolist()
        self._pumps = list(zip(p.gain.tolist(), p.dead_zone.tolist(), strict=True))
        self._feeds = [(tank, pump, float(p.feeds[tank, pump])) for tank, pump in self.feeds]
        columns = self._height, self.drain.tolist(), p.head.tolist(), self.below
        self._tanks = list(zip(range(len(self.below)), *columns, strict=True))
        self._pipes = [(*ends, k) for ends, k in zip(self.pipes, p.conductance.tolist(), strict=True)]
        self._spills = [(i, [(j, float(p.spills[j, i])) for j in tanks]) for i, tanks in self.spills]

    def _batch(self, state: Array, inputs: Array, inflow: Array | None) -> TankBatch | None:
        """None for a single rig."""
        if not self._shape and state.ndim == inputs.ndim == 1 and (inflow is None or inflow.ndim == 1):
            return None
        shapes = state.shape[:-1], inputs.shape[:-1], () if inflow is None else inflow.shape[:-1]
        if (batch := self._batches.get(shapes)) is None:
            if len(self._batches) >= _KEPT_BATCHES:
                self._batches.clear()
            batch = self._batches[shapes] = TankBatch(self, np.broadcast_shapes(self._shape, *shapes))
        return batch

    def _supply(self, inputs: Array, inflow: Array | None) -> Floats:
        """The flow into each tank from outside the network."""
        supply: Floats = [0.0] * len(self._area) if inflow is None else inflow.tolist()
        pumps = zip(inputs.tolist(), self._pumps, strict=True)
        flows = [0.0 if value < dead_zone else gain * (value - dead_zone) for value, (gain, dead_zone) in pumps]
        for tank, pump, share in self._feeds:
            supply[tank] += share * flows[pump]
        return supply

    def _net(self, levels: Floats, supply: Floats, full: list[bool], most: Floats | None) -> Floats:
        """The net flow into each tank. A drain passes at most `most` times its level."""
        net, wet = supply.copy(), []
        for i, height, drain, head, below in self._tanks:
            level = levels[i]
            level = 0.0 if level < 0 else min(level, height)
            wet.append(level)
            flow = drain * math.sqrt(level + head) if level else 0.0
            if most and flow > most[i] * level:
                flow = most[i] * level
            net[i] -= flow
            if below >= 0:
                net[below] += flow
        for i, j, conductance in self._pipes:
            flow = conductance * (wet[i] - wet[j])
            net[i] -= flow
            net[j] += flow
        for i, shares in self._spills:
            flow = max(net[i], 0.0) * full[i]
            net[i] -= flow
            for j, share in shares:
                net[j] += share * flow
        return net

    def _full(self, levels: Floats) -> list[bool]:
        return [level >= top for level, top in zip(levels, self._height, strict=True)] if self._spills else []

    def rates(self, state: Array, inputs: Array, inflow: Array | None) -> Array:
        """dh/dt. It can point out of a tank that is full or empty; `advance` holds the level there."""
        if batch := self._batch(state, inputs, inflow):
            return batch.rates(state, inputs, inflow)
        levels = state.tolist()
        net = self._net(levels, self._supply(inputs, inflow), self._full(levels), None)
        return np.array([flow / area for flow, area in zip(net, self._area, strict=True)])

    def advance(self, state: Array, inputs: Array, inflow: Array | None, duration: float, substeps: int) -> Array:
        """The levels after `duration`, by the classical Runge-Kutta method."""
        if batch := self._batch(state, inputs, inflow):
            return batch.advance(state, inputs, inflow, duration, substeps)
        h, supply = state.tolist(), self._supply(inputs, inflow)
        tanks, net, top = range(len(h)), self._net, self._height
        whole = [duration / substeps / area for area in self._area]  # turns a flow into a rise
        half, sixth = [rise / 2 for rise in whole], [rise / 6 for rise in whole]
        # The square root is infinitely stiff at an empty tank. Capping the drain there, over the last few
        # hundredths of a millimetre, keeps the steps stable and the water conserved.
        most = [2 / rise for rise in whole]
        for _ in range(substeps):
            full = self._full(h)
            k1 = net(h, supply, full, most)
            k2 = net([h[i] + half[i] * k1[i] for i in tanks], supply, full, most)
            k3 = net([h[i] + half[i] * k2[i] for i in tanks], supply, full, most)
            k4 = net([h[i] + whole[i] * k3[i] for i in tanks], supply, full, most)
            h = [h[i] + sixth[i] * (k1[i] + k4[i] + 2 * (k2[i] + k3[i])) for i in tanks]
            for i, shares in self._spills:  # what ran over in the substep in which the tank filled
                volume = max(h[i] - top[i], 0.0) * self._area[i]
                for j, share in shares:
                    h[j] += share * volume / self._area[j]
            h = [0.0 if h[i] < 0 else min(h[i], top[i]) for i in tanks]
        return np.array(h)


def _entries(matrix: Array) -> list[tuple[int, int]]:
    """Row and column of each entry that is not zero in some member of the batch."""
    used = matrix.reshape(-1, *matrix.shape[-2:]).any(axis=0)
    return [(row, column) for row, column in np.argwhere(used).tolist()]
