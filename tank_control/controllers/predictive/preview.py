"""The set points that are to come."""

import numpy as np

from tank_control.arrays import Array, Indices
from tank_control.signals import Reference


def coming_set_points(reference: Reference, now: Array, times: Array, period: float) -> tuple[Array, Indices]:
    """A table with the set points `now` and then the previewed ones, and the row that holds at each of `times`."""
    table = np.vstack([now, reference.preview.reshape(-1, len(now))])
    rows = reference.preview_times.searchsorted(times + 1e-6 * period)  # a step at one of the times has happened
    return table, rows
