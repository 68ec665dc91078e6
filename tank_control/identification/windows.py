"""A log made ready for many simulations: each stretch thinned to what the rig's speed needs."""

from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array, Indices
from tank_control.identification.log import Log, Stretch
from tank_control.plants.rig import Rig

MAX_WINDOWS = 40
_ENOUGH_NODES = 250  # a log is not thinned below this
_NODES_A_TIME_CONSTANT = 8


@dataclass(frozen=True)
class Window:
    """Samples, and the rows of them (nodes) at which the model is compared with them."""

    stretch: Stretch
    nodes: Indices
    levels: Array  # (nodes, states): the mean of the samples around each node

    @property
    def time(self) -> Array:
        """The time of each node."""
        return self.stretch.time[self.nodes]

    def inputs(self, lowest: Array) -> Array:
        """The mean input between nodes, as (nodes - 1, batch, inputs), for dead zones that end at `lowest`.

        Raising the input to the dead zone's edge before the mean keeps the volume pumped exact.
        """
        time, inputs = self.stretch.time, self.stretch.inputs[:-1]
        if len(self.nodes) == len(time):
            return np.broadcast_to(inputs[:, None], (len(inputs), *lowest.shape))
        means = np.empty((len(self.nodes) - 1, *lowest.shape))
        steps, widths = np.diff(time), np.diff(self.time)
        for at in range(inputs.shape[1]):
            for edge in np.unique(lowest[:, at]):
                mean = np.add.reduceat(np.maximum(inputs[:, at], edge) * steps, self.nodes[:-1]) / widths
                means[:, lowest[:, at] == edge, at] = mean[:, None]
        return means


def _thinned(stretch: Stretch, stride: int) -> Window:
    nodes = np.unique(np.append(np.arange(0, len(stretch), stride), len(stretch) - 1))
    if stride == 1:
        return Window(stretch, nodes, stretch.levels)
    # As many samples on each side of a node, so that a slope does not shift the mean.
    half = np.minimum(stride // 2, np.minimum(nodes, len(stretch) - 1 - nodes))
    known = np.isfinite(stretch.levels)
    sums, counts = (
        np.cumsum(np.vstack([np.zeros(known.shape[1]), values]), axis=0)
        for values in (np.where(known, stretch.levels, 0.0), known)
    )
    count = counts[nodes + half + 1] - counts[nodes - half]
    means = (sums[nodes + half + 1] - sums[nodes - half]) / np.maximum(count, 1)
    # A mean of fewer samples, at either end, would be noisier than the fit takes it to be.
    return Window(stretch, nodes, np.where((count > 0) & (half == stride // 2)[:, None], means, np.nan))


def fastest_time_constant(rig: Rig) -> float:
    """Of the rig with no level near empty, where every tank is fast."""
    state = np.maximum(rig.nearest_point.state, rig.floor + 0.2 * rig.span)
    return 1 / max(float(np.abs(np.linalg.eigvals(rig.jacobians(state)[0])).max()), 1 / rig.time_scale)


def windows_of(log: Log, rig: Rig, fineness: int = 1) -> list[Window]:
    """A window for each stretch, or for the longest where there are too many. `fineness` multiplies the nodes."""
    longest = sorted(log.stretches, key=len, reverse=True)[:MAX_WINDOWS]
    stretches = [stretch for stretch in log.stretches if any(stretch is kept for kept in longest)]
    period = float(np.median(np.concatenate([np.diff(stretch.time) for stretch in stretches])))
    stride = min(fastest_time_constant(rig) / _NODES_A_TIME_CONSTANT / period, len(log) / _ENOUGH_NODES) / fineness
    # Odd, so that the means around the nodes share no sample.
    return [_thinned(part, max(1, int(min(stride, len(part) / 8) - 1) // 2 * 2 + 1)) for part in stretches]


def trajectory(rig: Rig, start: Array, time: Array, inputs: Array, coarse: float) -> Array:
    """The levels at each of `time`, where `inputs[k]` acts from `time[k]` on. `start` may be a batch."""
    levels = np.empty((len(time), *start.shape))
    levels[0] = state = start
    for row, duration in enumerate(np.diff(time).tolist()):
        levels[row + 1] = state = rig.advance(state, inputs[row], duration, coarse=coarse)
    return levels
