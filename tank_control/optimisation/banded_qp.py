"""A large, sparse QP whose matrices change from one solve to the next, and in which few limits bind.

    minimise  z'H z / 2 + g'z  +  the sum of weight * excess^2 / 2 over the soft limits
    with      E z = e,   and   low <= z[plus] - z[minus] <= high

One banded factorisation of [[H, E'], [E, 0]] gives the answer with no limits, and its response to each limit that
binds. DAQP then finds those limits' multipliers. Limits are added until none is broken, so the answer is exact, and the
time grows only in proportion to the horizon.
"""

from dataclasses import dataclass

import daqp
import numpy as np
from scipy.linalg.lapack import dgbsv, dgbtrs, dpstrf
from scipy.sparse import coo_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from tank_control.arrays import Array, Indices, Mask, all_finite
from tank_control.signals import Status

NOTHING = -1  # in place of an unknown's index: it stands for zero
_TOLERANCE = 1e-9  # of a limit
_ROUNDS = 8  # of adding limits, before all are added
_ITERATION_LIMIT = -4  # DAQP's exit flag


@dataclass(frozen=True)
class Limits:
    """One-sided limits: z[plus] - z[minus] <= bound. `compliance` is one over a soft one's weight, and else 0."""

    plus: Indices
    minus: Indices
    compliance: Array


class BandedQp:
    """The unknowns come first, and then one multiplier for each equation. They are `size` in all.

    `rows` and `columns` give the places of the symmetric matrix that may be other than zero, on either side.
    """

    def __init__(self, size: int, rows: Indices, columns: Indices, limits: Limits) -> None:
        pattern = coo_array((np.ones(len(rows)), (rows, columns)), shape=(size, size)).tocsr()
        order = reverse_cuthill_mckee(pattern, symmetric_mode=False)
        # Where each unknown is in the banded order. `NOTHING` is an unknown of its own at the end.
        self._place = np.append(np.argsort(order), size)
        self._order = np.append(order, size)
        self._width = int(np.abs(self._place[rows] - self._place[columns]).max())
        self._plus = self._place[limits.plus]
        self._minus = self._place[limits.minus]
        self._compliance = limits.compliance

    def new_matrix(self) -> Array:
        """A matrix of zeros in LAPACK's band storage, to be filled through `flat` at `places`."""
        matrix = np.zeros((len(self._place), 3 * self._width + 1))
        matrix[-1, 2 * self._width] = 1.0
        return matrix

    def places(self, rows: Indices, columns: Indices) -> Indices:
        """Where these entries, which must be in the pattern, are in a flattened `new_matrix`."""
        row = self._place[rows]
        column = self._place[columns]
        places: Indices = column * (3 * self._width + 1) + 2 * self._width + row - column
        return places

    def solve(self, matrix: Array, right: Array, bounds: Array, binding: Mask) -> tuple[Status, Array, Mask]:
        """How it went, the unknowns, and the limits that bind. `matrix` is overwritten.

        `right` is (-g, e, 0), and `binding` is a guess, such as the last answer's.
        """
        width = self._width
        factors, pivots, free, singular = dgbsv(
            width, width, matrix.T, right.take(self._order), overwrite_ab=True, overwrite_b=True
        )
        if singular or not all_finite(free):
            return Status.FAILED, free, binding
        free_excess = free.take(self._plus) - free.take(self._minus) - bounds
        broken = free_excess > _TOLERANCE
        if not np.count_nonzero(broken):
            return Status.OK, free.take(self._place), broken
        chosen = binding if np.count_nonzero(binding) else broken
        for attempt in range(_ROUNDS + 1):
            limits = np.flatnonzero(chosen)
            responses = dgbtrs(factors, width, width, self._normals(limits), pivots, overwrite_b=True)[0]
            flag, multipliers = self._multipliers(limits, responses, free_excess)
            if flag <= 0:
                return Status.NOT_CONVERGED if flag == _ITERATION_LIMIT else Status.FAILED, free, binding
            z = free - responses.dot(multipliers)
            broken = z.take(self._plus) - z.take(self._minus) - bounds > _TOLERANCE
            if not np.count_nonzero(broken > chosen):
                break
            chosen = chosen | broken if attempt < _ROUNDS - 1 else np.isfinite(bounds)
        binding = np.zeros(len(bounds), dtype=bool)
        binding[limits] = multipliers > 0
        return Status.OK, z.take(self._place), binding

    def _normals(self, limits: Indices) -> Array:
        """One column a limit."""
        normals = np.zeros((len(self._place), len(limits)), order="F")
        each = np.arange(len(limits))
        normals[self._plus[limits], each] = 1.0
        normals[self._minus[limits], each] = -1.0
        normals[-1] = 0.0
        return normals

    def _multipliers(self, limits: Indices, responses: Array, excess: Array) -> tuple[int, Array]:
        """DAQP's exit flag, and the multipliers of `limits` if they were the only ones."""
        coupling = responses[self._plus[limits]] - responses[self._minus[limits]]
        diagonal = coupling.reshape(-1)[:: len(limits) + 1]
        diagonal += self._compliance[limits]
        if not diagonal.min() > 0:  # rounding has swamped the response
            return 0, diagonal
        scale = 1 / np.sqrt(diagonal)
        # With coupling = L L', the answer is the shortest w with L w >= excess. Limits may depend on each other.
        factor, order, rank, _ = dpstrf(coupling * scale * scale[:, None], lower=True)
        rows = np.empty((len(limits), rank))
        rows[order - 1] = np.tril(factor)[:, :rank]
        _, _, flag, details = daqp.solve(
            np.eye(rank),
            np.zeros(rank),
            rows,
            np.full(len(limits), np.inf),
            scale * excess[limits],
            primal_tol=0.1 * _TOLERANCE * scale.min(),
            iter_limit=100 * len(limits),
        )
        return flag, -scale * details["lam"]
