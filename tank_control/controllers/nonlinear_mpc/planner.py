"""One plant's plan, and its improvement by Gauss-Newton steps."""

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.controllers.nonlinear_mpc.aims import Outlook
from tank_control.controllers.nonlinear_mpc.problem import Problem
from tank_control.signals import Status

_NEAR = 0.03  # of a span or a range: a plan that moves less than this is not linearised again
_FIRST_ITERATIONS = 10
_AT_BOUND = 1e-8  # of an input's range


class Planner:
    """Keeps the last plan, about which the next solve linearises.

    After a solve that went well, `inputs` are the plan's first, and `path` has the states at its start and at each
    interval's end.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        rig = problem.rig
        self._points: Array | None = None  # a row an interval: its scaled inputs, and its scaled mean states
        self._binding: Mask = np.zeros(0, dtype=bool)
        # Where B is constant, the inputs about which the model is linearised make no difference.
        self._watched = slice(len(rig.inputs) if rig.input_affine else 0, None)
        self._near = _NEAR / 10 if rig.laws.stiff else _NEAR
        self.inputs: Array = np.zeros(0)
        self.path: Array = np.zeros(0)

    def solve(self, state: Array, outlook: Outlook, previous: Array | None) -> Status:
        """Plan from `state`. `previous` is the last input, where moves matter."""
        problem = self._problem
        rig = problem.rig
        inputs = len(rig.inputs)
        start = state / rig.span
        matrix, right, bounds = problem.without_model(outlook, None if previous is None else self._scaled(previous))
        points = self._points
        self._points = None  # a solve that fails leaves nothing behind
        iterations = problem.settings.iterations
        if points is None:
            # A stiff rig's model at a nearly empty start says little of the way ahead.
            guess = rig.nearest_point.state / rig.span if rig.laws.stiff else start
            points = np.tile(
                np.concatenate([self._scaled(rig.nearest_point.input), guess]), (len(problem.intervals), 1)
            )
            iterations = max(iterations, _FIRST_ITERATIONS)
            self._binding = np.zeros(len(bounds), dtype=bool)
        for _ in range(iterations):
            linearised = problem.prediction.about(points, outlook.inflow)
            whole = problem.with_model(matrix, right, linearised, start)
            status, solution, self._binding = problem.qp.solve(whole, right, bounds, self._binding)
            if status != Status.OK:
                return status
            stages = problem.stages_of(solution)
            path = np.concatenate([start[None], stages[:, inputs:]])
            theta = linearised[:, -len(start) :]
            before = points
            points = np.concatenate([stages[:, :inputs], path[:-1] + theta * (path[1:] - path[:-1])], axis=1)
            has_settled = not np.count_nonzero(np.abs(points - before)[:, self._watched] >= self._near)
            if rig.laws.stiff:  # whole steps would jump to and fro across an orifice's square root
                points = (before + points) / 2
            if has_settled:
                break
        self._points = points
        self.path = path * rig.span
        first = [round(share) if min(share, 1 - share) < _AT_BOUND else share for share in stages[0, :inputs].tolist()]
        self.inputs = rig.effective_min + rig.input_range * np.array(first)
        return Status.OK

    def _scaled(self, inputs: Array) -> Array:
        rig = self._problem.rig
        return (inputs - rig.effective_min) / rig.input_range
