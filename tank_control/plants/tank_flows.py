"""The equations of a tank network, and their integration.

    area_i dh_i/dt = pumps + inflow + drains and spills from above - outlet_i sqrt(2 g h_i) - pipes

They are written once over *columns*, one a tank. A column is a float for a single rig, which is ten times
faster than small arrays, and an array for a batch. Both round alike, so a draw rerun alone gives the same bits.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tank_control.arrays import Array

GRAVITY = 9.81

Columns = list[Any]
Operations = tuple[Callable[..., Any], Callable[..., Any], Callable[..., Any]]  # least, greatest, square root
# The same as min and max, at half their cost.
_ON_FLOATS: Operations = (lambda a, b: b if b < a else a, lambda a, b: b if b > a else a, math.sqrt)  # noqa: FURB136
_ON_ARRAYS: Operations = (np.minimum, np.maximum, np.sqrt)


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


def _columns(array: Array) -> Columns:
    if array.ndim == 1:
        return list(array.tolist())
    return list(np.ascontiguousarray(array.T if array.ndim == 2 else np.moveaxis(array, -1, 0)))


def _entries(matrix: Array) -> list[tuple[int, int, Any]]:
    """Row, column and value of each entry that is not zero in some member of the batch."""
    used = matrix.reshape(-1, *matrix.shape[-2:]).any(axis=0)
    return [
        (row, column, float(matrix[row, column]) if matrix.ndim == 2 else matrix[..., row, column].copy())
        for row, column in np.argwhere(used).tolist()
    ]


class TankFlows:
    """The network of `parameters`, where tank i drains into `below[i]` (or -1) and `order` runs downhill."""

    def __init__(
        self, parameters: TankParameters, below: list[int], pipes: list[tuple[int, int]], order: list[int]
    ) -> None:
        self._batched = any(
            array.ndim > (2 if name in ("feeds", "spills") else 1) for name, array in vars(parameters).items()
        )
        self._area, self._height = _columns(parameters.area), _columns(parameters.height)
        self._gain, self._dead_zone = _columns(parameters.gain), _columns(parameters.dead_zone)
        self._feeds = _entries(parameters.feeds)
        drains = _columns(parameters.outlet * math.sqrt(2 * GRAVITY))
        heads = _columns(parameters.head) if parameters.head.any() else [None] * len(below)
        self._tanks = list(zip(range(len(below)), self._height, drains, heads, below, strict=True))
        self._pipes = [(*ends, k) for ends, k in zip(pipes, _columns(parameters.conductance), strict=True)]
        spills = _entries(parameters.spills)
        catchers = ((i, [(to, share) for to, source, share in spills if source == i]) for i in order)
        self._spills = [(i, shares) for i, shares in catchers if shares]

    def _read(self, state: Array, inputs: Array, inflow: Array | None) -> tuple[Operations, Columns, Columns]:
        """The operations to use, the levels, and the flow into each tank from outside the network."""
        single = not self._batched and state.ndim == inputs.ndim == 1 and (inflow is None or inflow.ndim == 1)
        operations = _ON_FLOATS if single else _ON_ARRAYS
        greatest = operations[1]
        supply = [0.0] * len(self._area) if inflow is None else _columns(inflow)
        pumps = zip(_columns(inputs), self._gain, self._dead_zone, strict=True)
        flows = [gain * greatest(value - dead_zone, 0.0) for value, gain, dead_zone in pumps]
        for tank, pump, share in self._feeds:
            supply[tank] = supply[tank] + share * flows[pump]
        return operations, _columns(state), supply

    def _net(
        self, operations: Operations, levels: Columns, supply: Columns, full: Columns, most: Columns | None
    ) -> Columns:
        """The net flow into each tank. A drain passes at most `most` times its level."""
        least, greatest, root = operations
        net, wet = supply.copy(), []
        for i, height, drain, head, below in self._tanks:
            level = least(greatest(levels[i], 0.0), height)
            wet.append(level)
            flow = drain * root(level) if head is None else drain * root(level + head) * (level > 0)
            if most:
                flow = least(flow, most[i] * level)
            net[i] = net[i] - flow
            if below >= 0:
                net[below] = net[below] + flow
        for i, j, conductance in self._pipes:
            flow = conductance * (wet[i] - wet[j])
            net[i], net[j] = net[i] - flow, net[j] + flow
        for i, shares in self._spills:
            flow = greatest(net[i], 0.0) * full[i]
            net[i] = net[i] - flow
            for j, share in shares:
                net[j] = net[j] + share * flow
        return net

    def _full(self, levels: Columns) -> Columns:
        return [level >= top for level, top in zip(levels, self._height, strict=True)] if self._spills else []

    def rates(self, state: Array, inputs: Array, inflow: Array | None) -> Array:
        """dh/dt. It can point out of a tank that is full or empty; `advance` holds the level there."""
        operations, levels, supply = self._read(state, inputs, inflow)
        net = self._net(operations, levels, supply, self._full(levels), None)
        return _stack(operations, [flow / area for flow, area in zip(net, self._area, strict=True)])

    def advance(self, state: Array, inputs: Array, inflow: Array | None, duration: float, substeps: int) -> Array:
        """The levels after `duration`, by the classical Runge-Kutta method."""
        operations, h, supply = self._read(state, inputs, inflow)
        least, greatest, _ = operations
        tanks, net = range(len(h)), self._net
        whole = [duration / substeps / area for area in self._area]  # turns a flow into a rise
        half, sixth = [rise / 2 for rise in whole], [rise / 6 for rise in whole]
        # The square root is infinitely stiff at an empty tank. Capping the drain there, over the last few
        # hundredths of a millimetre, keeps the steps stable and the water conserved.
        most = [2 / rise for rise in whole]
        for _ in range(substeps):
            full = self._full(h)
            k1 = net(operations, h, supply, full, most)
            k2 = net(operations, [h[i] + half[i] * k1[i] for i in tanks], supply, full, most)
            k3 = net(operations, [h[i] + half[i] * k2[i] for i in tanks], supply, full, most)
            k4 = net(operations, [h[i] + whole[i] * k3[i] for i in tanks], supply, full, most)
            h = [h[i] + sixth[i] * (k1[i] + k4[i] + 2 * (k2[i] + k3[i])) for i in tanks]
            for i, shares in self._spills:  # what ran over in the substep in which the tank filled
                volume = greatest(h[i] - self._height[i], 0.0) * self._area[i]
                for j, share in shares:
                    h[j] = h[j] + share * volume / self._area[j]
            h = [least(greatest(h[i], 0.0), self._height[i]) for i in tanks]
        return _stack(operations, h)


def _stack(operations: Operations, columns: Columns) -> Array:
    """A batch stays in memory column by column, where arithmetic with a vector is several times faster."""
    if operations is _ON_FLOATS:
        return np.array(columns)
    if len({np.shape(column) for column in columns}) > 1:
        columns = list(np.broadcast_arrays(*columns))
    stacked = np.array(columns)
    return stacked.T if stacked.ndim == 2 else np.moveaxis(stacked, 0, -1)
