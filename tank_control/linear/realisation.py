"""From transfer functions to state space, and to a minimal form.

python-control needs Slycot, which is Fortran, to do either for more than one input or output.
"""

from collections.abc import Sequence

import numpy as np

from tank_control.arrays import Array
from tank_control.linear.structure import reachable_basis
from tank_control.linear.systems import StateSpace, System, frequency_response

Fraction = tuple[Array, Array]
"""A numerator and a denominator, highest power first. The first coefficient of the denominator is not zero."""


def realise(entries: Sequence[Sequence[Fraction]]) -> System:
    """A system for a matrix of proper transfer functions. Poles that its entries share are there only once."""
    orders = [[len(denominator) - 1 for _, denominator in row] for row in entries]
    size = int(np.sum(orders))
    A = np.zeros((size, size))
    B = np.zeros((size, len(entries[0])))
    C = np.zeros((len(entries), size))
    D = np.zeros((len(entries), len(entries[0])))
    first = 0
    for row, column in np.ndindex(D.shape):
        numerator, denominator = entries[row][column]
        order = orders[row][column]
        numerator = np.pad(numerator, (order + 1 - len(numerator), 0)) / denominator[0]
        denominator = denominator / denominator[0]
        D[row, column] = numerator[0]
        if order:  # the controllable canonical form
            own = slice(first, first + order)
            A[own, own] = np.vstack([-denominator[1:], np.eye(order - 1, order)])
            B[first, column] = 1.0
            C[row, own] = numerator[1:] - numerator[0] * denominator[1:]
            first += order
    return minimal(System(A, B, C, D))


def minimal(system: StateSpace) -> System:
    """The system without the states that its inputs cannot move or its outputs cannot see.

    Where its poles lie so far apart that rounding would drop a state that matters, all states are kept.
    """
    whole = balanced(system)
    if not len(whole.A):
        return whole
    reduced = _projected(whole, reachable_basis(whole.A, whole.B))
    reduced = _projected(reduced, reachable_basis(reduced.A.T, reduced.C.T))
    if len(reduced.A) == len(whole.A):
        return whole
    sizes = np.abs(np.linalg.eigvals(whole.A))
    sizes = sizes[sizes > 1e-12 * sizes.max()]
    points = np.exp(1j) * np.append(sizes, sizes.max(initial=0.0) or 1.0)  # near each pole, and off both axes
    exact = frequency_response(whole, points)
    errors = np.abs(frequency_response(reduced, points) - exact)
    is_equal = errors <= 1e-6 * np.abs(exact).max(axis=(1, 2), keepdims=True)
    return reduced if is_equal.all() else whole


def balanced(system: StateSpace) -> System:
    """The system with its states scaled by powers of two, so that the rows and columns of A are of one size."""
    from scipy.linalg import matrix_balance  # slow to import

    if not len(system.A):
        return System(system.A, system.B, system.C, system.D)
    A, (scale, _) = matrix_balance(system.A, permute=False, separate=True)
    return System(A, system.B / scale[:, None], system.C * scale, system.D)


def _projected(system: System, basis: Array) -> System:
    return System(basis.T @ system.A @ basis, basis.T @ system.B, system.C @ basis, system.D)
