"""Optimal regulator and filter gains, from Riccati equations that are solved by doubling.

Each pass doubles the horizon of the Riccati recursion. Unlike a Schur solver, that also gives the limit of the gain
where a mode on the unit circle cannot be moved or seen, as in a tank with no drain and no sensor.
"""

from collections.abc import Callable

import numpy as np

from tank_control.arrays import Array

_MOST_DOUBLINGS = 48
_TOLERANCE = 1e-12


def discrete_lqr(A: Array, B: Array, Q: Array, R: Array) -> tuple[Array, Array]:
    """L and P, where u = -L x minimises the sum of x'Q x + u'R u for x+ = A x + B u, at a cost of x'P x."""

    def gain(P: Array) -> Array:
        return _solve(R + B.T @ P @ B, B.T @ P @ A)

    P = _double(A, B @ _solve(R, B.T), Q, gain)
    return gain(P), P


def continuous_lqr(A: Array, B: Array, Q: Array, R: Array) -> tuple[Array, Array]:
    """L and P, where u = -L x minimises the integral of x'Q x + u'R u for dx/dt = A x + B u."""
    from scipy.linalg import expm, matrix_balance

    n, steer = len(A), _solve(R, B.T)
    hamiltonian, (scale, _) = matrix_balance(np.block([[-A, B @ steer], [Q, A.T]]), permute=False, separate=True)
    # The Riccati differential equation over a short time is one step of a discrete recursion.
    flow = expm(hamiltonian / np.linalg.norm(hamiltonian, 1)) * scale[:, None] / scale
    step = np.linalg.inv(flow[:n, :n])
    P = _double(step, step @ flow[:n, n:], flow[n:, :n] @ step, lambda P: steer @ P)
    return steer @ P, P


def kalman_gain(A: Array, C: Array, W: Array, V: Array) -> tuple[Array, Array]:
    """The stationary filter gain M, for xf = xp + M (y - C xp), and the covariance S of xp's error."""

    def gain(S: Array) -> Array:
        return _solve(C @ S @ C.T + V, C @ S)

    S = _double(A.T, C.T @ _solve(V, C), W, gain)
    return gain(S).T.copy(), S


def _solve(matrix: Array, right: Array) -> Array:
    return np.asarray(np.linalg.solve(matrix, right), dtype=float)


def _double(A: Array, G: Array, P: Array, gain: Callable[[Array], Array]) -> Array:
    """The limit of P+ = Q + A'P (I + G P)^-1 A from P = Q, as far as `gain` depends on it."""
    n, last = len(A), gain(P)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_DOUBLINGS):
            both = _solve(np.eye(n) + G @ P, np.hstack([A, G]))
            A, G, P = A @ both[:, :n], G + A @ both[:, n:] @ A.T, P + A.T @ P @ both[:, :n]
            G, P = (G + G.T) / 2, (P + P.T) / 2
            if not np.isfinite(P).all():
                raise np.linalg.LinAlgError("the Riccati equation has no finite solution")
            new = gain(P)
            # Column by column, since states differ in their units.
            if (np.abs(new - last) <= _TOLERANCE * np.abs(new).max(axis=0, initial=0.0)).all():
                break
            last = new
    return P
