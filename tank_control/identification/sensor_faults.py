"""Readings that are not levels: a sensor that saturates, and one that is stuck."""

import numpy as np

from tank_control.arrays import Array
from tank_control.identification.log import Stretch
from tank_control.plants.rig import Rig

_FEWEST_PINNED = 4  # readings in a row
_SHOULD_MOVE = 0.05  # of a state's span


def saturation(stretches: list[Stretch], state: int, rig: Rig) -> float:
    """The highest reading, if the sensor runs into it and stays there. Otherwise infinity.

    A level that settles stays at its highest reading too, but it arrives gently.
    """
    readings = np.concatenate([stretch.levels[:, state] for stretch in stretches])
    distinct = np.unique(readings[np.isfinite(readings)])
    if len(distinct) < _FEWEST_PINNED:
        return np.inf
    top = float(distinct[-1])
    resolution = np.diff(distinct).min()
    abrupt_rise = np.clip(4 * resolution, 0.005 * rig.span[state], 0.025 * rig.span[state])
    for stretch in stretches:
        known = np.isfinite(stretch.levels[:, state])
        time = stretch.time[known]
        levels = stretch.levels[known, state]
        if top not in levels:
            continue
        # A logger that is faster than its sensor repeats every reading.
        changes = np.flatnonzero(np.diff(levels, prepend=np.inf, append=np.inf))
        rows_a_reading = np.median(np.diff(changes))
        edges = np.flatnonzero(np.diff(levels == top, prepend=False, append=False))
        for start, end in zip(edges[::2], edges[1::2], strict=True):
            if end - start < _FEWEST_PINNED * rows_a_reading or start < 2:
                continue
            approach = min(rig.time_scale / 4, (time[end - 1] - time[start]) / 3)
            before = min(int(np.searchsorted(time, time[start] - approach)), start - 2)
            if top - levels[before] > abrupt_rise:
                return top
    return np.inf


def stuck_states(rig: Rig, levels: Array, inputs: Array) -> list[int]:
    """The states whose reading never changes although the inputs should move it. A fit would explain that, absurdly."""
    still = np.flatnonzero(np.fmin.reduce(levels) == np.fmax.reduce(levels))
    if not len(still) or not np.isfinite(inputs).any(axis=0).all():
        return []
    low, high = (rig.steady_state(held) for held in np.nanpercentile(inputs, [10, 90], axis=0))
    if low is None or high is None:
        return []
    return [int(state) for state in still if abs(high[state] - low[state]) > _SHOULD_MOVE * rig.span[state]]
