"""The planning problem as a quadratic program, in the sparse or the condensed form.

Every quantity of a plan is linear in the program's unknowns and parameters. So each is written here as a matrix with
one column for each unknown, and then one for each parameter.
"""

from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.controllers.mpc.problem import Problem
from tank_control.linear.systems import selectors
from tank_control.optimisation.program import Program

_NO_LEVERAGE = 1e-9  # of its size: a level that the inputs move by less is not constrained
_MOST_GROWTH = 100.0  # of an unstable mode over the horizon, beyond which the condensed Hessian loses too many digits
_ZONE_WEIGHT = 1e-9  # of the largest weight: keeps the Hessian definite where nothing else prices a zone's shift


@dataclass(frozen=True)
class Rows:
    """low <= matrix (unknowns, parameters) <= high."""

    matrix: Array
    low: Array
    high: Array
    soft: Mask

    @classmethod
    def hard(cls, matrix: Array, low: Array | float, high: Array | float) -> "Rows":
        """Rows that must hold."""
        count = len(matrix)
        return cls(matrix, np.full(count, low), np.full(count, high), np.zeros(count, dtype=bool))

    @classmethod
    def stack(cls, *blocks: "Rows") -> "Rows":
        """The rows of all `blocks`, in order."""
        return cls(*(np.concatenate([vars(block)[name] for block in blocks]) for name in vars(blocks[0])))

    def only(self, keep: Mask) -> "Rows":
        """The rows where `keep` is true."""
        return Rows(*(values[keep] for values in vars(self).values()))


class Formulation:
    """The unknowns are those of the form, then each stage's shift within the zones, then the terminal rows' slack.

    The sparse form's are the stages. The condensed form's are the inputs or, for a very unstable plant, their
    distances from the LQR's. With `soft`, the levels' limits and the terminal rows may be broken at a price.
    """

    def __init__(self, problem: Problem, sparse: bool, soft: bool) -> None:
        self._problem = problem
        self._sparse = sparse
        self._soft = soft
        steps = problem.horizon
        inputs = problem.inputs
        width = inputs + problem.states
        outputs = len(problem.zone)
        own, self._zone_shifts, self._slack, start, target, previous, preview = selectors(
            steps * (width if sparse else inputs),
            steps * int(np.count_nonzero(problem.zone)),
            int(soft and len(problem.terminal.low) > 0),
            problem.states,
            width,
            inputs * problem.moves_matter,
            steps * outputs * problem.settings.preview,
        )
        self.unknowns = len(own) + len(self._zone_shifts) + len(self._slack)
        columns = own.shape[1]

        growth = np.log(np.abs(np.linalg.eigvals(problem.model.A)).max(initial=1.0)) * steps
        self._about_lqr = not sparse and bool(growth > np.log(_MOST_GROWTH))
        before = previous - target[:inputs] if problem.moves_matter else np.zeros((inputs, columns))
        self._first = np.vstack([before, start])  # the stage before the plan
        self._stages = own.reshape(steps, width, columns) if sparse else self._responses(own)
        self.path = (self._stages + target).reshape(-1, columns)  # the absolute inputs and levels

        shifts = self._target_shifts(preview)
        self._errors = self._stages - shifts
        self._moves = np.diff(self._stages[:, :inputs], axis=0, prepend=before[None])
        terminal = problem.terminal
        self.terminal = terminal.by_error @ self._errors[-1] + terminal.by_target @ (target + shifts[-1])

    def _responses(self, own: Array) -> Array:
        """The stages of the condensed form, by running the model."""
        problem = self._problem
        stages = [self._first]
        for inputs in np.split(own, problem.horizon):
            if self._about_lqr:
                inputs = inputs - problem.gain @ stages[-1]
            state = problem.model.A @ stages[-1][problem.inputs :] + problem.model.B @ inputs
            stages.append(np.vstack([inputs, state]))
        return np.array(stages[1:])

    def _target_shifts(self, preview: Array) -> Array:
        """How far each stage's own target lies from (ut, xt)."""
        problem = self._problem
        steps, _, columns = self._stages.shape
        inputs = problem.inputs
        shifts = problem.by_set_point[:, problem.zone > 0] @ self._zone_shifts.reshape(steps, -1, columns)
        if len(preview):
            at_ends = problem.by_set_point @ preview.reshape(steps, -1, columns)
            shifts[:, inputs:] += at_ends[:, inputs:]
            shifts[1:, :inputs] += at_ends[:-1, :inputs]  # an input goes with the set points at its step's start
        return shifts

    def cost(self) -> Array:
        """[H, F], for J / 2 = z'H z / 2 + (F p)'z + what the unknowns z do not change."""
        problem = self._problem
        inputs = problem.inputs
        size = problem.limits.size
        weights = np.zeros((problem.horizon, len(size), len(size)))
        weights[:-1, inputs:, inputs:] = problem.Q
        weights[-1] = problem.terminal_cost
        weights[:, :inputs, :inputs] += problem.R
        cost = self._square(self._errors, weights)
        if problem.S.any():
            cost += self._square(self._moves, problem.S)

        span = size[inputs:]
        scaled_Q = problem.Q * np.outer(span, span)
        largest = scaled_Q.max()
        if self._sparse and np.linalg.eigvalsh(scaled_Q).min() <= 1e-12 * largest:
            # Solvers need H positive definite. A price on the model's equations makes it so, and is nothing on any
            # path that keeps them.
            cost += self._square(self._equations(), np.diag(largest / 10 / span**2))
        if len(self._zone_shifts):
            zoned_span = (problem.model.C @ span)[problem.zone > 0]
            shifts = self._zone_shifts.reshape(problem.horizon, len(zoned_span), -1)
            cost += self._square(shifts, np.diag(_ZONE_WEIGHT * largest / zoned_span**2))
        if len(self._slack):
            cost += self._square(self._slack[None], np.array([[self._square_price]]))
        return cost

    def _square(self, values: Array, weights: Array) -> Array:
        """The unknowns' rows of the sum over the steps of value' weight value."""
        columns = values.shape[-1]
        product: Array = values.reshape(-1, columns)[:, : self.unknowns].T @ (weights @ values).reshape(-1, columns)
        return product

    def _equations(self) -> Array:
        """e_{k+1} - Ad e_k - Bd v_k for each step."""
        model = self._problem.model
        inputs = self._problem.inputs
        states = np.concatenate([self._first[None], self._stages])[:, inputs:]
        residuals: Array = states[1:] - model.A @ states[:-1] - model.B @ self._stages[:, :inputs]
        return residuals

    @property
    def _price(self) -> float:
        return (self._problem.settings.slack_weight or 0.0) / 2

    @property
    def _square_price(self) -> float:
        return self._problem.settings.slack_square_weight or 0.0

    def path_limits(self) -> Rows:
        """The limits on every input and level of the path."""
        problem = self._problem
        is_level = np.arange(problem.inputs + problem.states) >= problem.inputs
        low, high, soft = (
            np.tile(values, problem.horizon)
            for values in (problem.limits.low, problem.limits.high, is_level & self._soft)
        )
        return Rows(self.path, low, high, soft)

    def zone_limits(self) -> Rows:
        """Each stage's set points stay within the zones."""
        zone = self._problem.zone
        reach = np.tile(zone[zone > 0], self._problem.horizon)
        return Rows.hard(self._zone_shifts, -reach, reach)

    def move_limits(self) -> Rows:
        """The first move is made within one period, and each later one within a step of the plan."""
        problem = self._problem
        most = np.tile(problem.max_move, problem.horizon)
        most[: problem.inputs] /= problem.settings.stride or 1
        return Rows.hard(self._moves.reshape(len(most), -1), -most, most).only(np.isfinite(most))

    def terminal_limits(self) -> Rows:
        """Soft ones share one slack."""
        terminal = self._problem.terminal
        if not len(self._slack):
            return Rows.hard(self.terminal, terminal.low, terminal.high)
        bounds = np.concatenate([terminal.high, -terminal.low]) - self._least_slack
        rows = np.vstack([self.terminal, -self.terminal]) - self._slack
        return Rows.hard(rows, -np.inf, bounds).only(np.isfinite(bounds))

    @property
    def _least_slack(self) -> float:
        """The unknown is the slack plus this, so that its square alone gives both of the slack's prices."""
        return self._price / self._square_price

    def _constraints(self) -> Rows:
        """One row for each unknown, and then the general rows."""
        problem = self._problem
        path = self.path_limits()
        is_input = np.tile(np.arange(problem.inputs + problem.states) < problem.inputs, problem.horizon)
        is_unknown = self._sparse | (is_input & (not self._about_lqr))
        if self._about_lqr:
            own = Rows.hard(np.eye(problem.horizon * problem.inputs, self.path.shape[1]), -np.inf, np.inf)
        else:
            own = path.only(is_unknown)

        size = np.tile(problem.limits.size, problem.horizon)
        leverage = np.abs(self.path[:, : len(own.low)]) @ size[self._sparse | is_input]
        limited = (np.isfinite(path.low) | np.isfinite(path.high)) & (leverage > _NO_LEVERAGE * size)
        blocks = [own, self.zone_limits(), Rows.hard(self._slack, self._least_slack, np.inf)]
        blocks.append(path.only(limited & ~is_unknown))
        if self._sparse:
            blocks.append(Rows.hard(self._equations().reshape(-1, self.path.shape[1]), 0.0, 0.0))
        terminal = self.terminal_limits()
        blocks += [self.move_limits(), terminal.only(np.count_nonzero(terminal.matrix[:, : self.unknowns], axis=1) > 0)]
        return Rows.stack(*blocks)

    def program(self) -> Program:
        """The program, in the rig's own units."""
        H, F = np.hsplit(self.cost(), [self.unknowns])
        rows = self._constraints()
        return Program(
            H=H,
            F=F,
            A=rows.matrix[self.unknowns :, : self.unknowns],
            low=rows.low,
            high=rows.high,
            shift=-rows.matrix[:, self.unknowns :],
            price=np.where(rows.soft, self._price, np.inf),
            square_price=np.full(len(rows.low), self._square_price),
        )

    def scaled_program(self) -> tuple[Program, Array]:
        """The program for a solver, and the matrix from (its unknowns, the parameters) to `path`, then `terminal`."""
        problem = self._problem
        # Tolerances then mean the same share of an input's range, whatever the weights.
        input_cost = np.mean((problem.R + problem.S).diagonal() * problem.limits.size[: problem.inputs] ** 2)
        program, unit = self.program().scaled(50 / float(input_cost))
        outcome = np.vstack([self.path, self.terminal])
        outcome[:, : self.unknowns] *= unit
        return program, outcome

    def unlimited(self, with_zones: bool = True) -> Array:
        """The matrix from the parameters to (the unknowns, the parameters), where no limit is reached.

        It is for the condensed form with hard limits, and keeps a terminal equality.
        """
        problem = self._problem
        used = self.unknowns if with_zones else problem.horizon * problem.inputs
        cost = self.cost()[:used]
        H = cost[:, :used]
        unknowns = -np.linalg.solve(H, cost[:, self.unknowns :])
        if problem.settings.terminal == "equality":
            rows = self.terminal[:, :used]
            push = np.linalg.solve(H, rows.T)
            miss = rows @ unknowns + self.terminal[:, self.unknowns :]
            unknowns -= push @ np.linalg.pinv(rows @ push, 1e-13) @ miss
        parameters = unknowns.shape[1]
        return np.vstack([unknowns, np.zeros((self.unknowns - used, parameters)), np.eye(parameters)])

    def first_move_gain(self) -> Array:
        """The K of v_0 = -K (v_{-1}, e_0), where no limit is reached and outside any zone."""
        problem = self._problem
        if problem.settings.terminal != "equality":
            return problem.gain
        first_input = self._stages[0, : problem.inputs] @ self.unlimited(with_zones=False)
        gain: Array = -first_input @ np.linalg.pinv(self._first[:, self.unknowns :])
        return gain
