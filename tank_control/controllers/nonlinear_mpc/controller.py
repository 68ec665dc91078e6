"""Offset-free nonlinear MPC for any rig.

The estimated inflow D moves the steady state (hs, qs) that is aimed at, and is part of the prediction. Over
intervals dt_1 .. dt_N, where node n ends interval n and dt_N+1 = 0, each solve minimises

    sum of (dt_n + dt_n+1) / (2 dt_1) |y_n - ys|^2_Q + dt_n / dt_1 |q_n - qs|^2_R + limit_weight |slack_n|^2
    + (h_N - hs)' P (h_N - hs)

within the inputs' limits and the levels' soft ones. P solves the Riccati equation near hs.
"""

from typing import Any

import numpy as np

from tank_control.arrays import Array, all_finite
from tank_control.controllers.base import Controller, Decision
from tank_control.controllers.nonlinear_mpc.planner import Outlook, Planner
from tank_control.controllers.nonlinear_mpc.problem import Problem
from tank_control.controllers.nonlinear_mpc.settings import NonlinearMpcSettings
from tank_control.controllers.predictive.state_limits import StateLimits
from tank_control.estimators.drift import DRIFT, forecast
from tank_control.plants.rig import Rig
from tank_control.signals import DisturbanceKind, Estimate, Reference, Status

_ITERATION_LIMIT = -4  # DAQP's exit flag
_BROKEN = 1e-3  # of a span: a squared penalty lets a plan that rests on a limit pass it by a little


class NonlinearMpc(Controller):
    """Offset-free MPC on the rig's own nonlinear model, with soft level limits and a preview of set points."""

    Settings = NonlinearMpcSettings
    batched = True  # each draw has a planner of its own
    accepts = frozenset({DisturbanceKind.NONE, DisturbanceKind.INFLOW})

    def __init__(self, rig: Rig, settings: NonlinearMpcSettings, period: float) -> None:
        super().__init__(rig, settings.for_rig(rig, period), period)
        self._problem = Problem(rig, self.settings)
        self._every = max(1, int(self._problem.first_interval / period + 1e-6))
        self._times = np.append(0.0, self._problem.ends)
        self._throughout = np.zeros(len(self._times), dtype=np.intp)
        reserve = "headroom" if (self._problem.highest < rig.state_max).any() else ""
        shape = (len(self._problem.ends), len(rig.states))
        self._limits = StateLimits(rig, self._problem.lowest, self._problem.highest, shape, _BROKEN, reserve)

    @classmethod
    def needs(cls, rig: Rig, settings: Any) -> dict[str, Any]:
        return {"type": "extended_kalman"}

    def start(self, estimate: Estimate, reference: Reference) -> None:
        self._planners = {draw: Planner(self._problem) for draw in np.ndindex(estimate.state.shape[:-1])}
        self._held: tuple[int, Array] | None = None  # the step of the last solve, and its input

    def step(self, estimate: Estimate, reference: Reference) -> Decision:
        if self._held is None or estimate.step - self._held[0] >= self._every:
            inputs = np.empty(estimate.applied.shape)
            for draw, planner in self._planners.items():
                outlook = self._outlook(estimate, reference, draw)
                if not (all_finite(outlook.set_points) and all_finite(outlook.inflow)):
                    return Decision(
                        estimate.applied, Status.FAILED, "the preview or the predicted inflow is not finite"
                    )
                answer = planner.solve(estimate.state[draw], outlook)
                if isinstance(answer, int):
                    status = Status.NOT_CONVERGED if answer == _ITERATION_LIMIT else Status.FAILED
                    return Decision(estimate.applied, status, f"the QP was not solved (DAQP's exit flag is {answer})")
                inputs[draw] = answer
            self._held = estimate.step, inputs
        solved, inputs = self._held
        if estimate.state.ndim > 1:
            return Decision(inputs)
        times, path = self._times, self._planners[()].path
        broken = self._limits.broken(path[1:]) if self.settings.limit_weight and not self.first_release else ""
        if estimate.step > solved:
            times, path = times[1:] - (estimate.step - solved) * self.period, path[1:]
        return Decision(inputs, Status.SOFTENED if broken else Status.OK, broken, times, path)

    def _outlook(self, estimate: Estimate, reference: Reference, draw: tuple[int, ...]) -> Outlook:
        n = len(self.rig.states)
        inflow = np.zeros((1, n))
        if estimate.disturbance_kind == DisturbanceKind.INFLOW:
            inflow = estimate.disturbance[draw][None]
            if estimate.extra_kind == DRIFT:
                inflow = inflow + forecast(estimate.extra[draw], n, self._problem.middles)
        now = (reference.value[draw] if reference.value.ndim > 1 else reference.value)[None]
        if not self.settings.preview or not reference.preview_times.size:
            return Outlook(inflow, now, self._throughout)
        times = estimate.time + self._times + 1e-6 * self.period
        used, holding = np.unique(reference.preview_times.searchsorted(times), return_inverse=True)
        set_points = np.concatenate([now, reference.preview.reshape(-1, now.shape[1])])
        return Outlook(inflow, set_points[used], holding)

    def report(self) -> dict[str, Any]:
        problem = self._problem
        return {
            "horizon": float(problem.ends[-1]),
            "time_between_solves": self._every * self.period,
            "P": problem.unscaled_terminal_weight(self.rig.nearest_point.state),
        }
