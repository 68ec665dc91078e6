"""Whether a log shows an overflow. A rim that the model invents would trim any peak, and so flatter any fit.

A level that meets the rim stops abruptly and stays flat. So does one that a controller holds at its set point, but
there the inputs back off as it arrives. An overflow is a stop that the inputs do not explain.
"""

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.identification.problem import Problem
from tank_control.identification.scoring import noise_of, without_spikes

_FEWEST_FULL = 3  # readings
_RIPPLE = 0.003  # of the height: how far water may stand above or below a rim that it runs over
_BEYOND_THE_SENSOR = 0.005  # of the height: a rim this far above a saturated sensor is hidden from it
_LEAST_RISE = 0.005  # of the height, on the approach


def overflow_is_seen(problem: Problem, x: Array, at: int) -> bool | None:
    """Whether the readings show the rim that parameter `at` has at `x`. None if no sensor could see it."""
    tank = problem.parameters[at].rim_of
    if tank is None or tank not in problem.state_of:
        return None
    candidate = problem.candidate(x)
    rim = candidate.ceiling[tank]
    span = problem.rig.span[tank]
    highest_reading = candidate.sensors.read(np.zeros(1), np.nan_to_num(candidate.ceiling[None], posinf=0.0))[0, tank]
    if highest_reading > problem.pinned[tank] + _BEYOND_THE_SENSOR * span:
        return None

    rig = problem.rig.with_entries(problem.candidates.entries, candidate.numbers)
    for window, grid, run in zip(problem.windows, problem.grids, problem.simulate(x), strict=True):
        just_below = run.states[:-1].copy()
        just_below[:, tank] = np.minimum(just_below[:, tank], 0.999 * rim)
        rises = rig.rates(just_below, run.inputs)[:, tank] * grid.durations
        unhindered = np.concatenate([[0.0], np.cumsum(rises)])[grid.node_rows]
        full = run.states[grid.node_rows, tank] >= rim * (1 - 1e-9)
        if _meets_a_rim(window.time, window.levels[:, tank], full, unhindered, span, problem.rig.time_scale):
            return True
    return False


def _meets_a_rim(time: Array, readings: Array, full: Mask, unhindered: Array, span: float, time_scale: float) -> bool:
    """Whether one tank's `readings` meet a rim where the model has it `full`.

    `unhindered` is the sum of the model's rises, with what runs over the rim counted too.
    """
    known = np.isfinite(readings)
    if known.sum() < 2 * _FEWEST_FULL:
        return False
    predicted = unhindered[known]
    time = time[known]
    noise = noise_of(np.diff(readings[known])) / np.sqrt(2)
    readings = without_spikes(readings[known])
    edges = np.flatnonzero(np.diff(full[known], prepend=False, append=False))
    for start, end in zip(edges[::2], edges[1::2], strict=True):
        if start == 0 or end - start < _FEWEST_FULL:
            continue
        rim = np.median(readings[start:end])
        is_flat = readings[start:end].std() < 1.5 * noise + _RIPPLE * span / 2
        is_top = np.percentile(readings, 99) - rim < 3 * noise + _RIPPLE * span

        approach = min(time_scale / 5, time[end - 1] - time[start], time[start] - time[0])
        approach = max(approach, min(time[end - 1] - time[start], time[start] - time[max(start - 2, 0)]))
        rise = rim - np.interp(time[start] - approach, time, readings)
        before, arrival, after = np.interp(time[start] + approach * np.array([-1, 0, 1]), time, predicted)
        explained_slowing = (arrival - before) - (after - arrival)
        if is_flat and is_top and rise > 3 * noise + _LEAST_RISE * span and explained_slowing < rise / 2:
            return True
    return False
