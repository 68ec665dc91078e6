"""A run of any length, thinned to what a plot can show."""

import numpy as np

from tank_control.arrays import Array


class Trace:
    """Every row of a short run. Of a long one, each stretch's lowest and highest values, so no spike is lost.

    It keeps rows of `width` columns, in at `most` so many stretches.
    """

    def __init__(self, width: int, most: int = 4096) -> None:
        self._most = most
        self._stretch = 1  # rows in each
        self._low = np.zeros((0, width))
        self._high = np.zeros((0, width))
        self._rest = np.zeros((0, width))  # the rows that do not yet fill a stretch

    def add(self, rows: Array) -> None:
        """Take in a block of rows."""
        rows = np.vstack([self._rest, rows])
        whole = len(rows) // self._stretch * self._stretch
        stretches = rows[:whole].reshape(-1, self._stretch, rows.shape[1])
        self._rest = rows[whole:]
        self._low = np.vstack([self._low, np.fmin.reduce(stretches, axis=1)])
        self._high = np.vstack([self._high, np.fmax.reduce(stretches, axis=1)])
        while len(self._low) > self._most:
            starts = np.arange(0, len(self._low), 2)
            self._low = np.fmin.reduceat(self._low, starts)
            self._high = np.fmax.reduceat(self._high, starts)
            self._stretch *= 2

    def rows(self) -> Array:
        """Rows to plot, in order of time."""
        if self._stretch == 1:
            return self._low
        alternating = np.stack([self._low, self._high], axis=1).reshape(-1, self._low.shape[1])
        return np.vstack([alternating, self._rest])
