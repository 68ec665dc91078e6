"""One plant's plan, and its improvement by Gauss-Newton steps."""

from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array, Indices, all_finite, clip
from tank_control.controllers.nonlinear_mpc.problem import Problem

_NEAR = 0.03  # of a span: a plan that moves less than this is not linearised again
_FIRST_ITERATIONS = 10


@dataclass(frozen=True)
class Outlook:
    """What lies ahead."""

    inflow: Array  # one row for the whole horizon, or one for the middle of each interval
    set_points: Array  # the distinct ones, in order of time
    holding: Indices  # which of them holds now, and at each interval's end


class Planner:
    """Keeps the last plan, which is where the next solve linearises."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._means: Array | None = None
        self._near = np.tile(_NEAR * problem.rig.span, (len(problem.ends), 1))
        self._broken = np.zeros(len(problem.ends) * len(problem.rig.states), dtype=bool)
        self.path: Array = np.zeros(0)  # the levels at the start and at each interval's end

    def solve(self, state: Array, outlook: Outlook) -> Array | int:
        """The first input of the new plan, or else the solver's exit flag."""
        problem, rig = self._problem, self._problem.rig
        outputs, inputs, last = self._aims(outlook)
        P, n = problem.terminal_weight(last), len(state)
        means, self._means, iterations = self._means, None, problem.iterations
        if means is None:
            means, iterations = np.tile(state, (len(problem.ends), 1)), max(iterations, _FIRST_ITERATIONS)
        for _ in range(iterations):
            response, theta = problem.prediction.about(state, means, outlook.inflow)
            # With the aims taken off the last column, one product gives both the Hessian and the gradient.
            errors, final = response.take(problem.output_rows, 0), response[-n:].copy()
            errors[:, -1] -= outputs
            errors *= problem.output_roots
            final[:, -1] -= last
            cost = errors.T.dot(errors) + final.T.dot(P.dot(final))
            H, g = cost[:-1, :-1] + problem.input_hessian, cost[-1, :-1] - problem.input_weights * inputs
            answer = problem.qp.solve(np.ascontiguousarray(H), g, response, self._broken)
            if isinstance(answer, int):
                return answer
            plan, levels, self._broken = answer
            self.path = path = np.concatenate([state, levels]).reshape(-1, n)
            before, means = means, path[:-1] + theta * (path[1:] - path[:-1])
            if np.count_nonzero(np.abs(means - before) < self._near) == means.size:
                break
            if not all_finite(means):  # the solver reports success on a problem that holds NaN
                return 0
        self._means = means
        return rig.effective_min + problem.reach * plan[: len(problem.reach)]

    def _aims(self, outlook: Outlook) -> tuple[Array, Array, Array]:
        """The outputs at the intervals' ends and the scaled inputs within them, both flat, and the last levels."""
        problem, rig = self._problem, self._problem.rig
        lasting = outlook.inflow[-1]
        targets = np.array([problem.targets.nearest(set_points, lasting) for set_points in outlook.set_points])
        n = len(lasting)
        levels, inputs, holding = targets[:, :n], targets[:, n:], outlook.holding[:-1]
        if len(outlook.inflow) > 1:
            inputs = inputs[holding] + (outlook.inflow - lasting) @ problem.targets.input_by_inflow.T
            inputs, holding = clip(inputs, rig.effective_min, rig.input_max), np.arange(len(holding))
        outputs = levels.take(outlook.holding[1:], 0).take(problem.output_rows)
        return outputs, ((inputs - rig.effective_min) / problem.reach).take(holding, 0).ravel(), levels[-1]
