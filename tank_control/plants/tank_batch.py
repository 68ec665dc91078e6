"""The equations of `tank_flows` for a batch, with one row a tank and one column a member.

Every operation is that of the single rig, in the same order, so a draw rerun alone gives the same bits.
Constants are spread over the whole batch, because numpy takes twice as long when it has to broadcast.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from tank_control.arrays import Array, Mask

if TYPE_CHECKING:
    from tank_control.plants.tank_flows import TankFlows


class TankBatch:
    """The network of `flows`, for arrays whose leading axes broadcast to `shape`."""

    def __init__(self, flows: "TankFlows", shape: tuple[int, ...]) -> None:
        self._shape, self._size, p = shape, math.prod(shape), flows.parameters
        self._area, self._height, self._drain = self._rows(p.area), self._rows(p.height), self._rows(flows.drain)
        self._head = self._rows(p.head) if p.head.any() else None
        self._gain, self._dead_zone = self._rows(p.gain), self._rows(p.dead_zone)
        self._idle = p.dead_zone  # the inputs of a rig left to itself, which need no arithmetic
        self._empty, self._off = np.zeros_like(self._area), np.zeros_like(self._gain)
        self._feeds = [(tank, pump, self._row(p.feeds[..., tank, pump])) for tank, pump in flows.feeds]
        self._pipes = [(i, j, self._row(p.conductance[..., at])) for at, (i, j) in enumerate(flows.pipes)]
        self._spills = [(i, [(j, self._row(p.spills[..., j, i])) for j in below]) for i, below in flows.spills]
        self._onward = [(i, below) for i, below in enumerate(flows.below) if below > i]
        self._back = [(i, below) for i, below in enumerate(flows.below) if 0 <= below < i]
        self._rises = math.nan, self._empty, self._empty, self._empty, self._empty  # for the last length of step

    def _rows(self, array: Array) -> Array:
        if array.ndim != 2 or array.shape[:1] != self._shape:
            spread = np.empty((*self._shape, array.shape[-1]), order="F" if len(self._shape) == 1 else "C")
            spread[...] = array
            array = spread.reshape(self._size, -1)
        return np.ascontiguousarray(array.T)

    def _row(self, values: Array) -> Array:
        row: Array = self._rows(values[..., None])[0]
        return row

    def _members(self, rows: Array) -> Array:
        """The inverse of `_rows`. The batch stays in memory tank by tank, where arithmetic on it is fastest."""
        return rows.T if len(self._shape) == 1 else rows.T.reshape(*self._shape, -1)

    def _supply(self, inputs: Array, inflow: Array | None) -> Array:
        supply = np.zeros(self._empty.shape) if inflow is None else self._rows(inflow).copy()
        if inputs is self._idle:
            return supply
        flows = self._gain * np.maximum(self._rows(inputs) - self._dead_zone, self._off)
        for tank, pump, share in self._feeds:
            row = supply[tank]
            row += share * flows[pump]
        return supply

    def _within(self, levels: Array) -> Array:
        wet: Array = np.maximum(levels, self._empty)
        return np.minimum(wet, self._height, out=wet)

    def _net(self, levels: Array, supply: Array, full: Mask | None, most: Array | None) -> Array:
        wet = self._within(levels)
        flow = np.sqrt(wet) if self._head is None else np.sqrt(wet + self._head) * (wet > 0)
        flow *= self._drain
        if most is not None:
            np.minimum(flow, most * wet, out=flow)
        net = _add_rows(supply.copy(), flow, self._onward) if self._onward else supply
        net = _add_rows(net - flow, flow, self._back)
        for i, j, conductance in self._pipes:
            through = conductance * (wet[i] - wet[j])
            net[i] -= through
            net[j] += through
        if full is not None:
            for i, shares in self._spills:
                over = np.maximum(net[i], 0.0) * full[i]
                net[i] -= over
                for j, share in shares:
                    net[j] += share * over
        return net

    def _full(self, levels: Array) -> Mask | None:
        return levels >= self._height if self._spills else None

    def rates(self, state: Array, inputs: Array, inflow: Array | None) -> Array:
        """As `TankFlows.rates`."""
        levels = self._rows(state)
        net = self._net(levels, self._supply(inputs, inflow), self._full(levels), None)
        net /= self._area
        return self._members(net)

    def advance(self, state: Array, inputs: Array, inflow: Array | None, duration: float, substeps: int) -> Array:
        """As `TankFlows.advance`."""
        step, (known, whole, half, sixth, most) = duration / substeps, self._rises
        if step != known:
            whole = step / self._area
            half, sixth, most = whole / 2, whole / 6, 2 / whole
            self._rises = step, whole, half, sixth, most
        h, supply = self._rows(state), self._supply(inputs, inflow)
        for _ in range(substeps):
            full = self._full(h)
            k1 = self._net(h, supply, full, most)
            k2 = self._net(h + half * k1, supply, full, most)
            k3 = self._net(h + half * k2, supply, full, most)
            k4 = self._net(h + whole * k3, supply, full, most)
            h = h + sixth * (k1 + k4 + 2 * (k2 + k3))
            for i, shares in self._spills:
                volume = np.maximum(h[i] - self._height[i], 0.0) * self._area[i]
                for j, share in shares:
                    h[j] += share * volume / self._area[j]
            h = self._within(h)
        return self._members(h)


def _add_rows(net: Array, flow: Array, drains: list[tuple[int, int]]) -> Array:
    for source, below in drains:
        row = net[below]
        row += flow[source]
    return net
