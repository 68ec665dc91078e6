"""The planning problem.

With e = x - xt and v = u - ut, a plan is the path (v_0, e_1), ..., (v_{N-1}, e_N) that minimises

    J = sum over k < N of (e_k'Q e_k + v_k'R v_k + (v_k - v_{k-1})'S (v_k - v_{k-1})) + the LQR's cost from there on

within the limits, where e_{k+1} = Ad e_k + Bd v_k. One pair (v_k, e_{k+1}) is called a stage. With a preview or a zone,
each stage's cost is about a target of its own.

All that changes between steps is the parameter vector: e_0, ut, the target's levels, the previous input if moves
matter and, with a preview, how far the set points at the end of each step lie from those at the start.
"""

from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array
from tank_control.controllers.mpc.invariant_set import invariant_steps
from tank_control.controllers.mpc.limits import Limits
from tank_control.controllers.mpc.tuning import MpcSettings
from tank_control.controllers.predictive.regulator import with_move_weight
from tank_control.linear.model import LinearModel
from tank_control.linear.riccati import discrete_lqr
from tank_control.linear.weights import as_matrix

_LEAST_ROOM = 0.01  # of its size: a limit nearer than this to the operating point would make the set endless
_NEGLIGIBLE = 1e-6  # of its size: a value that the last stage moves by less needs no row in the terminal set


@dataclass(frozen=True)
class TerminalConstraint:
    """low <= by_error (the last stage, less its target) + by_target (that target) <= high, in rows of unit length."""

    by_error: Array
    by_target: Array
    low: Array
    high: Array
    limit: Array  # which input, state or input's rate each row is about, counted in that order
    steps: int = 0  # of the LQR, that a terminal set looks ahead


class Problem:
    """The problem for a `model` that is sampled at the plan's step. `settings` have been derived.

    `by_set_point` says how (ut, xt) move with the set points.
    """

    def __init__(self, model: LinearModel, limits: Limits, by_set_point: Array, settings: MpcSettings) -> None:
        states, inputs = model.B.shape
        self.model = model
        self.limits = limits
        self.by_set_point = by_set_point
        self.settings = settings
        self.states = states
        self.inputs = inputs
        self.horizon = settings.horizon or 0
        self.Q = as_matrix(settings.Q or 0.0, states)
        self.R = as_matrix(settings.R or 0.0, inputs)
        self.S = as_matrix(settings.move_weight, inputs)
        self.zone = np.full(len(model.C), settings.zone)
        self.max_move = np.full(inputs, settings.max_rate or np.inf) * model.period  # in one step of the plan
        self.moves_matter = bool(settings.max_rate or self.S.any())

        regulator = with_move_weight(model.A, model.B, self.Q, self.R, self.S)
        gain, cost = discrete_lqr(regulator.A, regulator.B, regulator.Q, regulator.R)
        self.gain = gain - regulator.carried  # the LQR's v_k is -gain (v_{k-1}, e_k)
        self.terminal_cost = cost  # on the last stage
        self.closed_loop = regulator.A - regulator.B @ gain  # takes one stage to the next
        self.terminal = self._terminal_set() if settings.terminal == "set" else self._terminal_equality()

    def _terminal_equality(self) -> TerminalConstraint:
        """It has no rows unless the settings ask for it."""
        count = self.states if self.settings.terminal == "equality" else 0
        rows = np.eye(count, self.inputs + self.states, self.inputs)
        zeros = np.zeros(count)
        return TerminalConstraint(rows, np.zeros(rows.shape), zeros, zeros, self.inputs + np.arange(count))

    def _terminal_set(self) -> TerminalConstraint:
        """The stages from which the LQR keeps every limit for ever."""
        limits = self.limits
        inputs = self.inputs
        stage = np.eye(inputs + self.states)
        limited = np.vstack([-self.gain, stage[inputs:], -self.gain - stage[:inputs]])
        by_target = np.vstack([stage, np.zeros((inputs, len(stage)))])
        low = np.concatenate([limits.low, -self.max_move])
        high = np.concatenate([limits.high, self.max_move])
        size = np.concatenate([limits.size, np.minimum(limits.size[:inputs], self.max_move)])

        here = by_target @ np.concatenate([self.model.input, self.model.state])
        room_below = np.minimum(low - here, -_LEAST_ROOM * size)
        room_above = np.maximum(high - here, _LEAST_ROOM * size)
        steps = invariant_steps(self.closed_loop, limited, room_below, room_above, limits.size)

        rows = np.vstack([limited @ np.linalg.matrix_power(self.closed_loop, k) for k in range(steps)])
        limit = np.tile(np.arange(len(limited)), steps)
        bounded = np.isfinite(low) | np.isfinite(high)
        keep = bounded[limit] & (np.abs(rows) @ limits.size > _NEGLIGIBLE * size[limit])
        rows = rows[keep]
        limit = limit[keep]
        in_level_units = np.concatenate([limits.size[:inputs] / limits.size[inputs:].max(), np.ones(self.states)])
        lengths = np.linalg.norm(rows * in_level_units, axis=1)
        return TerminalConstraint(
            by_error=rows / lengths[:, None],
            by_target=by_target[limit] / lengths[:, None],
            low=low[limit] / lengths,
            high=high[limit] / lengths,
            limit=limit,
            steps=steps,
        )
