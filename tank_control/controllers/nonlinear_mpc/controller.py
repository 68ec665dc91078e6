"""Offset-free nonlinear MPC for any rig.

The estimated inflow D moves the steady state (hs, qs) that is aimed at, and is part of the prediction. Over
intervals dt_1 .. dt_N, where node n ends interval n and dt_N+1 = 0, each solve minimises

    sum of (dt_n + dt_n+1) / (2 dt_1) |y_n - ys|^2_Q + dt_n / dt_1 |q_n - qs|^2_R + limit_weight |slack_n|^2
    + |q_n - q_n-1|^2_S + (h_N - hs)' P (h_N - hs)

within the inputs' limits and the levels' soft ones. P solves the Riccati equation near hs.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tank_control.arrays import Array, all_finite
from tank_control.controllers.base import Controller, Decision, LinearLaw
from tank_control.controllers.nonlinear_mpc.aims import Outlook
from tank_control.controllers.nonlinear_mpc.gain import first_move_gain
from tank_control.controllers.nonlinear_mpc.planner import Planner
from tank_control.controllers.nonlinear_mpc.problem import Problem
from tank_control.controllers.nonlinear_mpc.settings import NonlinearMpcSettings
from tank_control.controllers.parts.back_off import BackOff
from tank_control.controllers.predictive.history import InputHistory
from tank_control.controllers.predictive.linear_law import linear_law
from tank_control.controllers.predictive.preview import coming_set_points
from tank_control.controllers.predictive.state_limits import StateLimits
from tank_control.controllers.predictive.target import target_map
from tank_control.estimators.drift import DRIFT, forecast
from tank_control.linear.steady import steady_states
from tank_control.plants.rig import Rig
from tank_control.signals import DisturbanceKind, Estimate, Reference, Status

_BROKEN = 1e-3  # of a span: a squared penalty lets a plan that rests on a limit pass it by a little
_PROBLEMS = {Status.NOT_CONVERGED: "the QP took too many iterations", Status.FAILED: "the QP has no finite answer"}


class NonlinearMpc(Controller):
    """Offset-free MPC on the rig's own nonlinear model, with soft level limits and a preview of set points.

    The plan starts from the state that is predicted for the end of the rig's delay.
    """

    Settings = NonlinearMpcSettings
    batched = True  # each draw has a planner of its own
    accepts = frozenset({DisturbanceKind.NONE, DisturbanceKind.INFLOW})
    remedy = "Raise input_weight, or give the delay as the rig's `delay`, so that nonlinear_mpc predicts across it."

    def __init__(self, rig: Rig, settings: NonlinearMpcSettings, period: float) -> None:
        super().__init__(rig, settings.for_rig(rig, period), period)
        self._problem = problem = Problem(rig, self.settings, period)
        self._history = InputHistory(rig, period)
        backs_off = self.settings.back_off and self.settings.max_rate is None
        self._back_off = BackOff(rig, rig.linearise(rig.nearest_point), period, backs_off)
        self.eases_in = self.settings.max_rate is None  # otherwise each plan itself moves on from the applied input
        # An input whose rate is limited must be free to move in every period.
        self._every = 1 if self.settings.max_rate else max(1, int(problem.intervals[0] / period + 1e-6))
        self._times = period * self._history.delay_steps + np.append(0.0, np.cumsum(problem.intervals))
        self._throughout = np.zeros(len(self._times), dtype=np.intp)
        self._no_inflow = np.zeros((1, len(rig.states)))
        reserve = "headroom" if (problem.highest < rig.state_max).any() else ""
        shape = (len(problem.intervals), len(rig.states))
        self._limits = StateLimits(rig, problem.lowest, problem.highest, shape, _BROKEN, reserve)

    @classmethod
    def needs(cls, rig: Rig, settings: Any) -> dict[str, Any]:
        return {"type": "extended_kalman"}

    def start(self, estimate: Estimate, reference: Reference) -> None:
        self._planners = {draw: Planner(self._problem) for draw in np.ndindex(estimate.state.shape[:-1])}
        self._solved_step: int | None = None
        self._history.reset()
        self._back_off.reset(self.first_release)

    def step(self, estimate: Estimate, reference: Reference) -> Decision:
        self._back_off.observe(estimate, reference.value)
        pending = self._history.pending(estimate) if self._history.delay_steps else ()
        if self._solved_step is None or estimate.step - self._solved_step >= self._every:
            if failure := self._solve(estimate, reference, pending):
                self._history.commanded = None
                return failure
            self._solved_step = estimate.step
        inputs = self._history.commanded
        assert inputs is not None
        if estimate.state.ndim > 1:
            return Decision(inputs)
        times = self._times
        path = self._planners[()].path
        broken = self._limits.broken(path[1:]) if self.settings.limit_weight and not self.first_release else ""
        if estimate.step > self._solved_step:
            times = times[1:] - (estimate.step - self._solved_step) * self.period
            path = path[1:]
        return Decision(inputs, Status.SOFTENED if broken else Status.OK, broken, times, path)

    def _solve(self, estimate: Estimate, reference: Reference, pending: Sequence[Array]) -> Decision | None:
        """Plan anew for each draw, and make the first inputs the command. Returns a decision only if that fails."""
        previous = self._history.previous(estimate) if self._problem.moves_matter else None
        inputs = np.empty(estimate.applied.shape)
        steady = np.empty(inputs.shape)
        for draw, planner in self._planners.items():
            outlook = self._outlook(estimate, reference, draw)
            if not (all_finite(outlook.set_points) and all_finite(outlook.inflow)):
                return Decision(estimate.applied, Status.FAILED, "the preview or the predicted inflow is not finite")
            state = estimate.state[draw]
            for on_its_way in pending:
                state = self.rig.advance(state, on_its_way[draw], self.period, outlook.inflow[0])
            status = planner.solve(state, outlook, None if previous is None else previous[draw])
            if status != Status.OK:
                return Decision(estimate.applied, status, _PROBLEMS[status])
            inputs[draw] = planner.inputs
            if self._back_off.engaged:
                steady[draw] = self._problem.steady_input(outlook)
        self._history.commanded = self._back_off.restrained(inputs, steady) if self._back_off.engaged else inputs
        return None

    def _outlook(self, estimate: Estimate, reference: Reference, draw: tuple[int, ...]) -> Outlook:
        inflow = self._no_inflow
        if estimate.disturbance_kind == DisturbanceKind.INFLOW:
            inflow = estimate.disturbance[draw][None]
            if estimate.extra_kind == DRIFT:
                middles = self._times[1:] - self._problem.intervals / 2
                inflow = inflow + forecast(estimate.extra[draw], len(self.rig.states), middles)
        now = reference.value[draw] if reference.value.ndim > 1 else reference.value
        is_shifted = self._back_off.engaged and self._back_off.shift[draw].any()
        shift = self._back_off.shift[draw] if is_shifted else None
        if not self.settings.preview or not reference.preview_times.size:
            return Outlook(inflow, now[None], self._throughout, shift)
        table, rows = coming_set_points(reference, now, estimate.time + self._times, self.period)
        used, holding = np.unique(rows, return_inverse=True)
        return Outlook(inflow, table[used], holding, shift)

    def linear(self, kind: DisturbanceKind) -> LinearLaw | None:
        if self._every > 1:  # a law that waits between solves changes with time
            return None
        rig = self.rig
        no_zone = self.settings.model_copy(update={"zone": 0.0})
        problem = Problem(rig, no_zone, self.period) if np.any(self.settings.zone) else self._problem
        model = rig.linearise(rig.nearest_point)
        target = target_map(model, steady_states(model, problem.cost.units), kind)
        return linear_law(model.sampled(self.period), target, first_move_gain(problem), self._history.delay_steps)

    def report(self) -> dict[str, Any]:
        problem = self._problem
        return {
            "horizon": float(problem.intervals.sum()),
            "time_between_solves": self._every * self.period,
            "P": problem.cost.terminal_weight(self.rig.nearest_point.state),
        }
