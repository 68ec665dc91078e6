"""The planning problem, and its sparse and condensed forms as quadratic programs.

With e = x - xt and v = u - ut, a plan is the path w = (v_0, e_1, v_1, ..., v_{N-1}, e_N) that minimises

    J = sum over k < N of (e_k'Q e_k + v_k'R v_k) + e_N'P e_N,    e_{k+1} = Ad e_k + Bd v_k

within the limits. All that changes between steps is the *situation*: e_0, ut and the target's levels, stacked.
"""

from dataclasses import replace

import numpy as np

from tank_control.arrays import Array
from tank_control.controllers.mpc.invariant_set import invariant_steps
from tank_control.controllers.mpc.limits import Limits
from tank_control.controllers.mpc.tuning import MpcSettings
from tank_control.linear.model import LinearModel
from tank_control.linear.riccati import discrete_lqr
from tank_control.optimisation.program import Program

_LEAST_ROOM = 0.01  # of its size: a limit nearer than this to the operating point would make the set endless
_NO_LEVERAGE = 1e-9  # of its size: a level that the inputs move by less is not constrained


class Problem:
    """The problem for a sampled `model`. `settings` have been derived."""

    def __init__(self, model: LinearModel, limits: Limits, settings: MpcSettings) -> None:
        self.model, self.limits, self.settings = model, limits, settings
        self.n, self.m = n, m = model.B.shape
        self.horizon = N = settings.horizon or 0
        self.Q, self.R = np.full(n, settings.Q), np.full(m, settings.R)
        self.L, self.P = discrete_lqr(model.A, model.B, np.diag(self.Q), np.diag(self.R))
        self.low, self.high = np.tile(limits.low, N), np.tile(limits.high, N)
        self.to_levels = np.tile(np.eye(m + n, 2 * n + m, n), (N, 1))
        """Adding `to_levels @ situation` to a path makes it absolute."""
        self.lqr_path = self._lqr_path(N)
        self.set_steps = 0
        self._end_rows()

    def _lqr_path(self, steps: int) -> Array:
        """The path that the LQR takes, as a matrix on e_0."""
        closed_loop, power, path = self.model.A - self.model.B @ self.L, np.eye(self.n), []
        for _ in range(steps):
            path += [-self.L @ power, power := closed_loop @ power]
        return np.vstack(path)

    def _end_rows(self) -> None:
        """The terminal constraint, end_low <= end e_N + end_shift situation <= end_high, in rows of unit length."""
        n, m, limits, model = self.n, self.m, self.limits, self.model
        count = n if self.settings.terminal == "equality" else 0
        self.end, self.end_shift = np.eye(count, n), np.zeros((count, 2 * n + m))
        self.end_low = self.end_high = np.zeros(count)
        if self.settings.terminal != "set":
            return
        closed_loop, G = model.A - model.B @ self.L, np.vstack([-self.L, np.eye(n)])
        here, room = np.concatenate([model.input, model.state]), _LEAST_ROOM * limits.size
        low, high = np.minimum(limits.low - here, -room), np.maximum(limits.high - here, room)
        self.set_steps = invariant_steps(closed_loop, G, low, high, limits.size[m:])
        rows = np.vstack([G @ np.linalg.matrix_power(closed_loop, k) for k in range(self.set_steps)])
        low, high, size = (np.tile(values, self.set_steps) for values in (limits.low, limits.high, limits.size))
        keep = (np.isfinite(low) | np.isfinite(high)) & (np.abs(rows) @ limits.size[m:] > 1e-6 * size)
        lengths = np.linalg.norm(rows[keep], axis=1)
        self.end, self.end_low, self.end_high = rows[keep] / lengths[:, None], low[keep] / lengths, high[keep] / lengths
        self.end_shift = np.tile(self.to_levels[: m + n], (self.set_steps, 1))[keep] / lengths[:, None]

    def weighted(self, paths: Array) -> Array:
        """blockdiag(R, Q, ..., R, P) times `paths`."""
        product: Array = np.tile(np.concatenate([self.R, self.Q]), self.horizon)[:, None] * paths
        product[-self.n :] = self.P @ paths[-self.n :]
        return product

    def free_gain(self) -> Array:
        """The K of v_0 = -K e_0, while no limit is reached."""
        if self.settings.terminal != "equality":
            return self.L
        Z, Y = self._responses()
        H, end = Z.T @ self.weighted(Z), slice(-self.n, None)
        free, push = np.linalg.solve(H, Z.T @ self.weighted(Y)), np.linalg.solve(H, Z[end].T)
        gain: Array = free + push @ np.linalg.pinv(Z[end] @ push, 1e-13) @ (Y[end] - Z[end] @ free)
        return gain[: self.m]

    def _responses(self) -> tuple[Array, Array]:
        """Z and Y, for w = Z (v_0, ..., v_{N-1}) + Y e_0."""
        n, m, N = self.n, self.m, self.horizon
        both, state = np.zeros((N, m + n, N * m + n)), np.eye(n, N * m + n, N * m)
        for k in range(N):
            both[k, :m, k * m : (k + 1) * m] = np.eye(m)
            both[k, m:] = state = self.model.A @ state + self.model.B @ both[k, :m]
        flat = both.reshape(N * (m + n), -1)
        return flat[:, : N * m], flat[:, N * m :]

    def _dynamics(self) -> tuple[Array, Array]:
        """E and b, for E w = b situation."""
        n, m, N = self.n, self.m, self.horizon
        E = np.kron(np.eye(N), np.hstack([-self.model.B, np.eye(n)]))
        E -= np.kron(np.eye(N, k=-1), np.hstack([np.zeros((n, m)), self.model.A]))
        b = np.zeros((N * n, 2 * n + m))
        b[:n, :n] = self.model.A
        return E, b

    def program(self, soft: bool) -> tuple[Program, Array]:
        """The scaled program for J / 2, and the matrix from (its unknowns, the situation) to the absolute path."""
        n, m, N, sparse = self.n, self.m, self.horizon, self.settings.form == "sparse"
        Z, Y = (np.eye(N * (m + n)), np.zeros((N * (m + n), n))) if sparse else self._responses()
        Y = np.hstack([Y, np.zeros((len(Y), m + n))])
        level, size = np.tile(np.arange(m + n) >= m, N), np.tile(self.limits.size, N)
        unknown = np.flatnonzero(sparse | ~level)
        limited = (np.isfinite(self.low) | np.isfinite(self.high)) & (np.abs(Z) @ size[unknown] > _NO_LEVERAGE * size)
        rows = np.flatnonzero(limited & level & (not sparse))
        order, weighted = np.concatenate([unknown, rows]), self.weighted(Z)
        program = Program(
            H=Z.T @ weighted, F=weighted.T @ Y, A=Z[rows], low=self.low[order], high=self.high[order],
            shift=-(self.to_levels + Y)[order], price=np.where(level[order] & soft, self._prices[0], np.inf),
            square_price=np.full(len(order), self._prices[1]),
        )  # fmt: skip
        if sparse:
            program = self._with_dynamics(program)
        program = self._with_end(program, self.end @ Z[-n:], self.end @ Y[-n:] + self.end_shift, soft)
        # Tolerances then mean the same share of an input's range, whatever the weights.
        program, unit = program.scaled(50 / float(np.mean(self.R * self.limits.size[:m] ** 2)))
        slack = np.zeros((len(Z), len(unit) - Z.shape[1]))
        return program, np.hstack([Z * unit[: Z.shape[1]], slack, Y + self.to_levels])

    @property
    def _prices(self) -> tuple[float, float]:
        return (self.settings.slack_weight or 0.0) / 2, self.settings.slack_square_weight or 0.0

    def _with_dynamics(self, program: Program) -> Program:
        E, b = self._dynamics()
        if not self.Q.all():
            # Solvers need H positive definite. A price on E w - b makes it so, and is nothing on any true path.
            span = self.limits.size[self.m :]
            priced = E.T * np.tile((self.Q * span**2).max() / 10 / span**2, self.horizon)
            program = replace(program, H=program.H + priced @ E, F=program.F - priced @ b)
        return _with_rows(program, E, np.zeros(len(E)), np.zeros(len(E)), b)

    def _with_end(self, program: Program, rows: Array, offset: Array, soft: bool) -> Program:
        """Soft terminal rows share one slack, which is one more unknown."""
        low, high = self.end_low, self.end_high
        if not (soft and len(rows)):
            moved = rows.any(axis=1)
            return _with_rows(program, rows[moved], low[moved], high[moved], -offset[moved])
        count, (price, square_price) = len(program.H), self._prices
        H = np.pad(program.H, (0, 1))
        H[-1, -1] = square_price
        # The unknown is the slack plus `least`, so that its square alone gives both of its prices.
        least = price / square_price
        program = Program(
            H, np.pad(program.F, ((0, 1), (0, 0))), np.pad(program.A, ((0, 0), (0, 1))),
            np.insert(program.low, count, least), np.insert(program.high, count, np.inf),
            np.insert(program.shift, count, 0.0, axis=0),
            np.insert(program.price, count, np.inf), np.insert(program.square_price, count, square_price),
        )  # fmt: skip
        bounds = np.concatenate([high, -low]) - least
        finite = np.isfinite(bounds)
        rows = np.column_stack([np.vstack([rows, -rows]), -np.ones(len(bounds))])[finite]
        return _with_rows(
            program, rows, np.full(len(rows), -np.inf), bounds[finite], np.vstack([-offset, offset])[finite]
        )


def _with_rows(program: Program, A: Array, low: Array, high: Array, shift: Array) -> Program:
    """`program` with more hard rows."""
    return Program(
        program.H, program.F, np.vstack([program.A, A]), np.append(program.low, low), np.append(program.high, high),
        np.vstack([program.shift, shift]),
        np.append(program.price, np.full(len(A), np.inf)), np.append(program.square_price, np.ones(len(A))),
    )  # fmt: skip
