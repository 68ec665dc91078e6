"""The projected primal-dual method, as an iteration and as a differential equation.

For equations A z = b, and with the program scaled so that H has a unit diagonal:

    z  <- clip(z - alpha (H z + f - A' mu), low, high)
    mu <- mu + omega Sd^-1 (b - A z),    Sd = A H^-1 A'

A soft bound turns the clip into its proximal step. A row that is no equation has a multiplier of its own sign, and
a diagonal entry in Sd. An infeasible problem shows as one that does not converge.
"""

import math

import numpy as np

from tank_control.arrays import Array, clip
from tank_control.optimisation.program import Program, Solver
from tank_control.signals import Status

_TOLERANCE = 1e-6
_CAUTION = 0.9  # the share of its proven limit at which alpha is set


class PrimalDual(Solver):
    """omega is at the limit for which convergence is proven, and alpha at nine tenths of its own."""

    def __init__(self, program: Program, max_iterations: int) -> None:
        super().__init__(program, max_iterations)
        H = program.H
        A = program.A
        n = len(H)
        equal = program.equal[n:]
        others = np.flatnonzero(~equal)
        self._inequalities = others
        Sd = A @ np.linalg.solve(H, A.T)
        inverse = np.zeros(Sd.shape)
        inverse[np.ix_(equal, equal)] = np.linalg.pinv(Sd[np.ix_(equal, equal)], 1e-13, hermitian=True)
        own = 1 / Sd[others, others]
        inverse[others, others] = own / _largest(own[:, None] * Sd[np.ix_(others, others)])
        self.omega = 1 / _largest(inverse @ Sd)
        self._dual_step = self.omega * inverse
        self.alpha = _CAUTION * 2 / _largest(H + A.T @ self._dual_step @ A)
        self._gradient = np.hstack([H, -A.T])  # of (z, mu)
        self._soft = bool(program.soft[:n].any())

    def _begin(self) -> None:
        self._point = np.zeros(self._gradient.shape[1])

    def _primal(self, point: Array, step: float, f: Array, low: Array, high: Array) -> Array:
        """z after a projected gradient step."""
        n = len(f)
        program = self.program
        wanted = point[:n] - step * (self._gradient.dot(point) + f)
        if self._soft:
            return _proximal(wanted, low[:n], high[:n], step * program.price[:n], step * program.square_price[:n])
        return clip(wanted, low[:n], high[:n])

    def _residual(self, z: Array, mu: Array, low: Array, high: Array) -> Array:
        """b - A z, where a row that is no equation takes for b the point that its multiplier pushes it to."""
        program = self.program
        others = self._inequalities
        rows = program.A.dot(z)
        b = low[len(z) :]
        if len(others):
            at = len(z) + others
            reach = 1 / self._dual_step[others, others]
            pushed = rows[others] - reach * mu[others]
            b = b.copy()
            price = reach * program.price[at]
            square_price = reach * program.square_price[at]
            b[others] = _proximal(pushed, low[at], high[at], price, square_price)
        residual: Array = b - rows
        return residual

    def _solve(self, f: Array, low: Array, high: Array) -> tuple[Status, Array]:
        n = len(f)
        point = self._point
        for iteration in range(1, self.max_iterations + 1):
            self.iterations = iteration
            z = self._primal(point, self.alpha, f, low, high)
            residual = self._residual(z, point[n:], low, high)
            moved = np.abs(z - point[:n]).max()
            point[:n] = z
            point[n:] += self._dual_step.dot(residual)
            if moved < _TOLERANCE * self.alpha and np.abs(residual).max(initial=0.0) < _TOLERANCE:
                return Status.OK, z
        return Status.NOT_CONVERGED, z


class ContinuousPrimalDual(PrimalDual):
    """tau dz/dt = clip(z - (H z + f - A' mu), low, high) - z and tau dmu/dt = Sd^-1 (b - A z).

    It is followed by the classical Runge-Kutta method until it has settled, for at most `duration` times tau.
    """

    def __init__(self, program: Program, max_iterations: int, duration: float) -> None:
        super().__init__(program, max_iterations)
        # No mode is faster than the larger of H's eigenvalues and the frequency at which z and mu swing.
        swing = math.sqrt(_largest(program.A.T @ self._dual_step @ program.A))
        steps = math.ceil(duration * max(_largest(program.H), swing, 1.0) / 2)
        self._step = duration / steps
        self._steps = min(steps, max_iterations)
        self.time = 0.0  # that the last solve took to settle, in units of tau

    def _solve(self, f: Array, low: Array, high: Array) -> tuple[Status, Array]:
        n = len(f)
        dt = self._step

        def flow(point: Array) -> tuple[Array, Array]:
            z = point[:n]
            residual = self._residual(z, point[n:], low, high)
            return np.concatenate([self._primal(point, 1.0, f, low, high) - z, self._dual_step.dot(residual)]), residual

        point = self._point
        for iteration in range(self._steps + 1):
            self.iterations = iteration
            k1, residual = flow(point)
            if max(np.abs(k1[:n]).max(), np.abs(residual).max(initial=0.0)) < _TOLERANCE:
                self._point = point
                self.time = iteration * dt
                return Status.OK, point[:n] + k1[:n]
            k2 = flow(point + dt / 2 * k1)[0]
            k3 = flow(point + dt / 2 * k2)[0]
            point = point + dt / 6 * (k1 + 2 * (k2 + k3) + flow(point + dt * k3)[0])
        return Status.NOT_CONVERGED, point[:n]


def _proximal(wanted: Array, low: Array, high: Array, price: Array, square_price: Array) -> Array:
    """The point between `wanted` and its bounds at which the price of passing them matches the pull."""
    inside = clip(wanted, low, high)
    beyond = wanted - inside
    return inside + (beyond - clip(beyond, -price, price)) / (1 + square_price)


def _largest(matrix: Array) -> float:
    """The largest eigenvalue, of a matrix that has only real ones; 1 if none is positive."""
    return float(np.linalg.eigvals(matrix).real.max(initial=0.0)) or 1.0
