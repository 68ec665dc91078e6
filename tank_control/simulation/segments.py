"""A run's segments, and which of them a draw's true plant could hold."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tank_control.arrays import Array, Mask, clip, matvec
from tank_control.errors import InputError
from tank_control.experiments.experiment import Experiment
from tank_control.plants.rig import Rig
from tank_control.simulation.offline import require_duration
from tank_control.simulation.schedule import in_steps

_SHORTEST = 10  # steps; set points that hold for less are a ramp or a wave, and count as one segment
_MOST = 10_000
_NUDGE = 1e-6


@dataclass(frozen=True)
class Segment:
    """The steps from `start` up to `stop`. Its settled window opens at `settled`."""

    start: int
    settled: int
    stop: int


def segments_of(experiment: Experiment) -> list[Segment]:
    """One for each set point of the profile."""
    profile, period, steps = experiment.build("reference"), experiment.period, require_duration(experiment) + 1
    starts, held, since = [0], profile.value(0.0).tolist(), 0
    for step in range(1, steps):
        if (value := profile.value(step * period).tolist()) != held:
            if step - since >= _SHORTEST:
                starts.append(step)
            held, since = value, step
        elif step - since == _SHORTEST - 1 and since > starts[-1]:
            starts.append(since)
    if len(starts) > _MOST:
        cause = f"gives {len(starts)} segments, but draws are judged on at most {_MOST}. Shorten it."
        raise InputError(cause, key="duration", source=experiment.source)
    after = experiment.simulation.metrics.settled_after

    def wait(length: int) -> int:
        if length < _SHORTEST:  # as after a step at the very end, which nothing can follow
            return length
        return 2 * length // 3 if after is None else min(int(np.ceil(in_steps(after, period))), length)

    return [Segment(start, start + wait(stop - start), stop) for start, stop in pairwise([*starts, steps])]


def _shortest_step(jacobian: Array, residual: Array) -> Array:
    """The least-squares step, damped just enough for a singular `jacobian`."""
    transposed = np.ascontiguousarray(np.swapaxes(jacobian, 1, 2))
    normal = transposed @ np.ascontiguousarray(jacobian)
    damping = (1e-13 * np.abs(normal).max(axis=(1, 2), keepdims=True) + 1e-30) * np.eye(normal.shape[1])
    return np.asarray(np.linalg.solve(normal + damping, -matvec(transposed, residual)[..., None])[..., 0], dtype=float)


def reachable(experiment: Experiment, true_rig: Rig, set_points: Array, inflow: Array) -> Mask:
    """Whether each draw's plant holds its row of `set_points` under its row of `inflow`, with a reserve.

    Newton's method runs within the allowed levels and inputs. It finds a balance only if there is one there.
    """
    rig, settings = experiment.rig, experiment.simulation.metrics
    n, index, reach = len(rig.states), rig.output_index, true_rig.input_range
    lowest = np.maximum(true_rig.floor, -np.inf if settings.floor is None else settings.floor)
    highest = true_rig.ceiling - settings.reserve * true_rig.span
    scale = np.concatenate([np.full(n, np.abs(true_rig.coordinates(true_rig.span)).max()), reach])
    low = np.concatenate([true_rig.coordinates(lowest), true_rig.effective_min + settings.reserve * reach]) / scale
    high = np.concatenate([true_rig.coordinates(highest), true_rig.input_max - settings.reserve * reach]) / scale
    free = np.setdiff1d(np.arange(len(scale)), index)

    def imbalance(z: Array) -> Array:
        values = z * scale
        rates = true_rig.rates(true_rig.levels(values[..., :n]), values[..., n:], inflow)
        return rates * rig.time_scale / rig.span

    start = np.concatenate([true_rig.coordinates(rig.nearest_point.state), true_rig.effective_min + reach / 2])
    z = np.tile(clip(start / scale, low, high), (len(set_points), 1))
    z[:, index] = true_rig.coordinates(set_points, index) / scale[index]
    allowed = ((z >= low) & (z <= high)).all(axis=1)
    z, spare = clip(z, low, high), len(rig.inputs) > len(index)
    for _ in range(30 if spare else 6):
        residual = imbalance(z)
        jacobian = np.stack(
            [(imbalance(z + _NUDGE * unit) - residual) / _NUDGE for unit in np.eye(len(scale))[free]], -1
        )
        if spare:  # what presses on its limit is left there, and the rest make up for it
            step = _shortest_step(jacobian, residual)
            stuck = ((z[:, free] <= low[free]) & (step < 0)) | ((z[:, free] >= high[free]) & (step > 0))
            jacobian = jacobian * ~stuck[:, None, :]
        z[:, free] += _shortest_step(jacobian, residual)
        z = clip(z, low, high)
    held: Mask = allowed & (np.abs(imbalance(z)).max(axis=1) < 1e-6)
    return held
