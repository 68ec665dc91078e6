"""Optimal regulator and filter gains, from Riccati equations that are solved by doubling.

Each pass doubles the horizon of the Riccati recursion. Unlike a Schur solver, that also gives the limit of the gain
where a mode on the unit circle cannot be moved or seen, as in a tank with no drain and no sensor.
"""

from collections.abc import Callable

import numpy as np

from tank_control.arrays import Array

_MAX_DOUBLINGS = 48
_TOLERANCE = 1e-12


def discrete_lqr(A: Array, B: Array, Q: Array, R: Array) -> tuple[Array, Array]:
    """L and P, where u = -L x minimises the sum of x'Q x + u'R u for x+ = A x + B u, at a cost of x'P x."""

    def gain(P: Array) -> Array:
        return _solve(R + B.T @ P @ B, B.T @ P @ A)

    P = _until_steady(A, B @ _solve(R, B.T), Q, gain)
    return gain(P), P


def horizon_cost(A: Array, B: Array, Q: Array, R: Array, doublings: int) -> Array:
    """P of `discrete_lqr` for a horizon of 2^`doublings` steps, which is finite on any plant."""
    G = B @ _solve(R, B.T)
    P = Q
    for _ in range(doublings):
        A, G, P = _double(A, G, P)
        if np.abs(A).max() < 1e-6:  # the state has died out, so a longer horizon adds nothing
            break
    return P


def continuous_lqr(A: Array, B: Array, Q: Array, R: Array) -> tuple[Array, Array]:
    """L and P, where u = -L x minimises the integral of x'Q x + u'R u for dx/dt = A x + B u."""
    from scipy.linalg import expm, matrix_balance  # slow to import, and a sampled design needs neither

    n = len(A)
    steering = _solve(R, B.T)
    hamiltonian, (scale, _) = matrix_balance(np.block([[-A, B @ steering], [Q, A.T]]), permute=False, separate=True)
    # The Riccati differential equation over a short time is one step of a discrete recursion.
    flow = expm(hamiltonian / np.linalg.norm(hamiltonian, 1)) * scale[:, None] / scale
    step = np.linalg.inv(flow[:n, :n])
    P = _until_steady(step, step @ flow[:n, n:], flow[n:, :n] @ step, lambda P: steering @ P)
    return steering @ P, P


def kalman_gain(A: Array, C: Array, W: Array, V: Array) -> tuple[Array, Array]:
    """The stationary filter gain M, for xf = xp + M (y - C xp), and the covariance S of xp's error."""

    def gain(S: Array) -> Array:
        return _solve(C @ S @ C.T + V, C @ S)

    S = _until_steady(A.T, C.T @ _solve(V, C), W, gain)
    return gain(S).T.copy(), S


def _solve(matrix: Array, right: Array) -> Array:
    return np.asarray(np.linalg.solve(matrix, right), dtype=float)


def _double(A: Array, G: Array, P: Array) -> tuple[Array, Array, Array]:
    """Two steps of the recursion X+ = P + A'X (I + G X)^-1 A, as one step of the same form."""
    n = len(A)
    solved = _solve(np.eye(n) + G @ P, np.hstack([A, G]))
    G = G + A @ solved[:, n:] @ A.T
    P = P + A.T @ P @ solved[:, :n]
    return A @ solved[:, :n], (G + G.T) / 2, (P + P.T) / 2


def _until_steady(A: Array, G: Array, P: Array, gain: Callable[[Array], Array]) -> Array:
    """The limit of that recursion, as far as `gain` depends on it."""
    last = gain(P)
    with np.errstate(all="ignore"):
        for _ in range(_MAX_DOUBLINGS):
            A, G, P = _double(A, G, P)
            if not np.isfinite(P).all():
                raise np.linalg.LinAlgError("the Riccati equation has no finite solution")
            new = gain(P)
            # Column by column, since states differ in their units.
            if (np.abs(new - last) <= _TOLERANCE * np.abs(new).max(axis=0, initial=0.0)).all():
                break
            last = new
    return P
