"""A log made ready for many simulations: each stretch thinned to what the rig's speed needs."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from tank_control.arrays import Array, Indices
from tank_control.identification.log import FEWEST_ROWS, Log, Stretch, mean_inputs
from tank_control.plants.rig import Rig

MAX_WINDOWS = 40
_ENOUGH_NODES = 250  # a log is not thinned below this
_NODES_A_TIME_CONSTANT = 8
_MOST_GROWTH = 3.0  # an unstable rig is simulated for no longer than it takes an error to grow by e to this power


@dataclass(frozen=True)
class Window:
    """Samples, and the rows of them (nodes) at which the model is compared with them."""

    stretch: Stretch
    nodes: Indices
    levels: Array  # (nodes, states): the mean of the samples around each node

    @property
    def time(self) -> Array:
        """The time of each node, from the first."""
        return np.asarray(self.stretch.time[self.nodes] - self.stretch.time[0])


class Grid:
    """The integration steps of one window: as few as reach each node, with none longer than `longest` seconds."""

    def __init__(self, window: Window, longest: float) -> None:
        counts = np.maximum(np.ceil(np.diff(window.time) / longest - 1e-9), 1).astype(np.intp)
        self.node_rows: Indices = np.concatenate([[0], np.cumsum(counts)])
        self.time: Array = np.interp(np.arange(self.node_rows[-1] + 1), self.node_rows, window.time)
        self.durations: Array = np.diff(self.time)
        self._sample_time = window.stretch.time - window.stretch.time[0]
        self._inputs = window.stretch.inputs
        self._latest: tuple[tuple[float, ...], Array] | None = None

    def inputs(self, dead_zones: Array, delay: float) -> Array:
        """The mean input over each step, as it reaches the rig `delay` seconds late.

        Raising an input to the edge of its dead zone before the mean keeps the volume pumped exact.
        """
        key = (delay, *dead_zones.tolist())
        if self._latest is None or self._latest[0] != key:
            effective = np.maximum(self._inputs, dead_zones)
            self._latest = (key, mean_inputs(self._sample_time, effective, self.time - delay))
        return self._latest[1]


def windows_of(log: Log, rig: Rig, fineness: int = 1) -> list[Window]:
    """A window for each stretch, or for the longest where there are too many. `fineness` multiplies the nodes."""
    longest_first = np.argsort([-len(stretch) for stretch in log.stretches], kind="stable")
    stretches = [log.stretches[at] for at in sorted(longest_first[:MAX_WINDOWS])]
    spacing = _fastest_time_constant(rig) / _NODES_A_TIME_CONSTANT
    stride = min(spacing / log.period, len(log) / _ENOUGH_NODES) / fineness
    return [_thinned(stretch, _odd_below(min(stride, len(stretch) / 8))) for stretch in stretches]


def _fastest_time_constant(rig: Rig) -> float:
    """Of the rig with no level near empty, where every tank is fast."""
    point = rig.nearest_point
    state = np.maximum(point.state, rig.floor + 0.2 * rig.span)
    speeds = np.abs(np.linalg.eigvals(rig.derivatives(state, point.input).A))
    return 1 / max(float(speeds.max()), 1 / rig.time_scale)


def _odd_below(stride: float) -> int:
    """A stride is odd, so that the means around the nodes share no sample."""
    return max(1, int(stride - 1) // 2 * 2 + 1)


def _thinned(stretch: Stretch, stride: int) -> Window:
    nodes = np.unique(np.append(np.arange(0, len(stretch), stride), len(stretch) - 1))
    if stride == 1:
        return Window(stretch, nodes, stretch.levels)
    # As many samples on each side of a node, so that a slope does not shift the mean.
    half = np.minimum(stride // 2, np.minimum(nodes, len(stretch) - 1 - nodes))

    def sums_around_nodes(values: Array) -> Array:
        running = np.cumsum(np.vstack([np.zeros(values.shape[1]), values]), axis=0)
        return np.asarray(running[nodes + half + 1] - running[nodes - half])

    counts = sums_around_nodes(np.isfinite(stretch.levels).astype(float))
    means = sums_around_nodes(np.nan_to_num(stretch.levels)) / np.maximum(counts, 1)
    # A mean of fewer samples, at either end, would be noisier than the fit takes it to be.
    is_whole = (half == stride // 2)[:, None]
    return Window(stretch, nodes, np.where((counts > 0) & is_whole, means, np.nan))


def held_at(rig: Rig, outputs: Array) -> tuple[Array, float]:
    """The steady state that is nearest to `outputs`, and the rate in 1/s at which an error grows there."""
    point = rig.project(outputs, lowest=rig.floor, highest=rig.ceiling)
    return point.state, float(np.linalg.eigvals(rig.linearise(point).A).real.max())


def cut_if_unstable(log: Log, rig: Rig) -> tuple[Log, list[str]]:
    """The log in pieces, with a note, if the rig is unstable where it was held. No simulation could follow it whole."""
    outputs = rig.nearest_point.state[rig.output_index]
    if set(rig.output_index) <= set(log.measured):
        outputs = np.nanmedian(log.levels[:, rig.output_index], axis=0)
    _, growth_rate = held_at(rig, outputs)
    duration = max(np.ptp(stretch.time) for stretch in log.stretches)
    if growth_rate * duration <= _MOST_GROWTH:
        return log, []
    rows = max(int(_MOST_GROWTH / growth_rate / log.period), 2 * FEWEST_ROWS)
    pieces = []
    for stretch in log.stretches:
        edges = np.linspace(0, len(stretch), max(len(stretch) // rows, 1) + 1).astype(int)
        pieces += [stretch[begin:end] for begin, end in pairwise(edges)]
    pieces = [piece for piece in pieces if np.isfinite(piece.levels).any(axis=1).sum() >= FEWEST_ROWS]
    note = f"The rig is unstable where the log holds it, so the model restarts about every {rows * log.period:.3g} s."
    return (replace(log, stretches=tuple(pieces)), [note]) if pieces else (log, [])
