"""The spread of many draws over time, thinned to what a plot can show."""

import math
from collections.abc import Sequence

import numpy as np

from tank_control.arrays import Array

_POINTS = 600


class Envelope:
    """Each stretch of steps has its extremes over all draws, and one sample of each draw that is kept.

    The signals are the levels, the inputs, the references and the errors, in that order.
    """

    def __init__(self, steps: int, signals: int, kept: int) -> None:
        self.stretch = math.ceil(steps / _POINTS)
        points = math.ceil(steps / self.stretch)
        self.low = np.full((points, signals), np.inf)
        self.high = np.full((points, signals), -np.inf)
        self.paths = np.zeros((points, signals, kept), dtype=np.float32)

    def add(self, first: int, groups: Sequence[Array]) -> None:
        """Take in the steps from `first` on. Each group's axes are step, signal and draw."""
        points, offsets = np.divmod(np.arange(first, first + len(groups[0])), self.stretch)
        np.minimum.at(self.low, points, np.hstack([group.min(axis=2) for group in groups]))
        np.maximum.at(self.high, points, np.hstack([group.max(axis=2) for group in groups]))
        column = 0
        sampled = offsets == 0
        for group in groups:
            self.paths[points[sampled], column : column + group.shape[1]] = group[sampled, :, : self.paths.shape[2]]
            column += group.shape[1]

    def absorb(self, other: "Envelope") -> None:
        """Take in the draws of `other`."""
        self.low = np.minimum(self.low, other.low)
        self.high = np.maximum(self.high, other.high)
        if other.paths.size:
            self.paths = np.concatenate([self.paths, other.paths], axis=2)
