"""A drain test needs no input column: the levels run down with the inputs off."""

import numpy as np
from scipy.ndimage import median_filter

from tank_control.arrays import Array
from tank_control.identification.log import FEWEST_ROWS
from tank_control.plants.rig import Rig


def is_drain_test(rig: Rig, levels: Array, inputs: Array) -> bool:
    """Whether `levels`, (rows, states) in order of time, do nothing but approach their rest under these `inputs`."""
    measured = np.isfinite(levels).any(axis=0)
    complete = np.isfinite(levels[:, measured]).all(axis=1)
    rest = rig.steady_state(inputs)
    rest = rig.floor if rest is None else np.clip(rest, rig.floor, rig.ceiling)
    if complete.sum() < FEWEST_ROWS or not np.isfinite(rest[measured]).all():
        return False

    # For tanks this is the water that is left, which cannot grow even while a lower tank fills.
    left = np.abs(levels[complete] - rest)[:, measured] @ rig.capacity[measured]
    left = median_filter(left, max(5, len(left) // 50), mode="nearest")
    fall = left[0] - left[-1]
    largest_rise = np.max(left - np.minimum.accumulate(left))
    if fall < 0.1 * left[0] or largest_rise > 0.1 * fall:
        return False
    # Levels that settle far from their rest are held there by an input.
    late_fall = left[-len(left) // 5] - left[-1]
    return bool(left[-1] < 0.2 * left[0] or late_fall > 0.04 * fall)
