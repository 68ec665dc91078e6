"""The QP of one linearisation, with soft limits on the levels.

    minimise  u' H u / 2 + g' u + weight |s|^2 / 2     for 0 <= u <= 1 and lowest <= G u + free + s <= highest

Few limits ever bind, so only those that have been broken get a row and a slack. The answer is that of the
whole problem, which always has one.
"""

import daqp
import numpy as np

from tank_control.arrays import Array, Mask

_TOLERANCE = 1e-9
_ROUNDS = 8  # of adding rows, before all are added


class SoftQp:
    """`lowest` and `highest` have one entry for each row of G."""

    def __init__(self, size: int, lowest: Array, highest: Array, weight: float) -> None:
        self._zeros, self._ones, self._no_rows = np.zeros(size), np.ones(size), np.zeros((0, size))
        self._lowest, self._highest = np.maximum(lowest, -1e20), np.minimum(highest, 1e20)
        self._root_weight = weight**0.5

    def solve(self, H: Array, g: Array, response: Array, broken: Mask) -> tuple[Array, Array, Mask] | int:
        """The inputs, the levels and the limits that they break; or else the solver's exit flag.

        `response` is [G, free]. `broken` is a guess, such as the last answer's.
        """
        G, free = response[:, :-1], response[:, -1]
        rows = broken
        for attempt in range(_ROUNDS + 1):
            inputs, flag = self._with_rows(H, g, G, free, rows)
            if flag <= 0:
                return flag
            levels = G @ inputs + free
            if not self._root_weight:
                break
            broken = (levels < self._lowest) | (levels > self._highest)
            if not np.count_nonzero(broken > rows):
                break
            rows = rows | broken | (attempt == _ROUNDS - 1)
        return inputs, levels, broken

    def _with_rows(self, H: Array, g: Array, G: Array, free: Array, rows: Mask) -> tuple[Array, int]:
        size, count = len(g), int(np.count_nonzero(rows))
        A, low, high = self._no_rows, self._zeros, self._ones
        if count:  # the slacks are scaled to a weight of one
            whole = np.eye(size + count)
            whole[:size, :size] = H
            H, g = whole, np.concatenate([g, np.zeros(count)])
            A = np.ascontiguousarray(np.hstack([self._root_weight * G[rows], np.eye(count)]))
            low = np.concatenate([low, self._root_weight * (self._lowest - free)[rows]])
            high = np.concatenate([high, self._root_weight * (self._highest - free)[rows]])
        solution, _, flag, _ = daqp.solve(H, g, A, high, low, primal_tol=_TOLERANCE, iter_limit=100 * len(g))
        return solution[:size], int(flag)
