"""The levels over the horizon as an affine function of the inputs, about a guess of the path.

Over an interval dt, the levels change by what flows at their mean m:

    x+ - x = dt f(m, u),      m = x + theta (x+ - x),      theta = 1 / (1 - exp(-z)) - 1 / z

where z is dt over the level's own time constant. That mean is exact for a linear tank. It tends to the
midpoint rule for short intervals and to the backward Euler rule for long ones, so no interval is too long
for a tank that is nearly empty. With f linearised at the last plan's means, the whole horizon is one banded
linear system.
"""

import numpy as np
from scipy.linalg.lapack import dgbsv

from tank_control.arrays import Array, clip
from tank_control.plants.rig import Rig

_INSIDE = 1e-3  # of a span: the model has corners at a tank's bottom and top, so it is linearised this far inside


class Prediction:
    """Inputs are scaled: 0 is `rig.effective_min`, and 1 is `rig.input_max`."""

    def __init__(self, rig: Rig, intervals: Array) -> None:
        count, n, m = len(intervals), len(rig.states), len(rig.inputs)
        # Each constant has the whole shape of what it meets: on arrays this small, broadcasting doubles the cost.
        self._rig, self._dt = rig, np.full((count, n), intervals[:, None])
        self._block_dt, self._identity = np.full((count, n, n), self._dt[..., None]), np.full((count, n, n), np.eye(n))
        self._lowest = np.full((count, n), rig.floor + _INSIDE * rig.span)
        self._highest = np.full((count, n), rig.ceiling - _INSIDE * rig.span)
        self._slowest = np.full((count, n), -1e-4)
        B = rig.jacobians(rig.nearest_point.state)[1] * rig.input_range
        self._forcing = np.zeros((count * n, count * m + 1), order="F")
        self._forcing[:, :-1] = np.kron(np.diag(intervals), B)
        # LAPACK's band storage, transposed: entry (i, j) is at [j, lower + upper + i - j].
        self._lower, self._upper = 2 * n - 1, n - 1
        self._shape = count * n, 2 * self._lower + self._upper + 1
        block, i, j = np.indices((count, n, n))
        self._diagonal = (block * n + j) * self._shape[1] + self._lower + self._upper + i - j
        self._below = self._diagonal[:-1] + n

    def about(self, state: Array, means: Array, inflow: Array) -> tuple[Array, Array]:
        """[G, free], such that the levels at the intervals' ends are G u + free, flat; and each interval's theta."""
        rig, dt = self._rig, self._dt
        means = clip(means, self._lowest, self._highest)
        A, constant = rig.tangent(means)
        A, constant = A * self._block_dt, dt * (constant + inflow / rig.capacity)
        z = np.minimum(A.diagonal(0, 1, 2), self._slowest)  # with its sign
        theta = np.reciprocal(z) - np.reciprocal(np.expm1(z))
        ahead = self._identity - A * theta[:, None, :]  # ahead x+ = behind x + constant + dt B u
        behind = A + ahead
        constant[0] += behind[0].dot(state)
        band = np.zeros(self._shape)
        entries = band.ravel()
        entries[self._diagonal], entries[self._below] = ahead, -behind[1:]
        self._forcing[:, -1] = constant.ravel()
        response: Array = dgbsv(self._lower, self._upper, band.T, self._forcing, overwrite_ab=True)[2]
        return response, theta
