"""Linear model predictive control."""

import logging
from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.controllers.base import Controller, Decision, LinearLaw
from tank_control.controllers.mpc.formulation import Formulation
from tank_control.controllers.mpc.limits import limits_of
from tank_control.controllers.mpc.planner import Planner
from tank_control.controllers.mpc.problem import Problem
from tank_control.controllers.mpc.target import Target
from tank_control.controllers.mpc.tuning import MpcSettings, tuned
from tank_control.controllers.parts.back_off import BackOff
from tank_control.controllers.parts.dead_zones import DeadZones
from tank_control.controllers.predictive.history import InputHistory
from tank_control.controllers.predictive.linear_law import linear_law
from tank_control.controllers.predictive.preview import coming_set_points
from tank_control.estimators.base import Estimator
from tank_control.plants.rig import Rig
from tank_control.signals import DisturbanceKind, Estimate, Reference

_log = logging.getLogger(__name__)
_LONG_CHAIN = 5  # tanks in a row, from a pump to a controlled level
_MOST_REPORTED = 250_000  # entries of the QP's matrices


class Mpc(Controller):
    """Plans the inputs over a horizon within every limit, and applies the first. Leaves no offset.

    Each step finds the steady state (xt, ut) that holds the set points against the estimated disturbance, and then
    the path that minimises the sum of |x - xt|_Q^2 + |u - ut|_R^2, with the LQR's cost beyond the horizon. While no
    limit is reached that is u = ut - L (x - xt). The plan starts from the state that is predicted for the end of the
    rig's delay.
    """

    Settings = MpcSettings
    remedy = "Raise R, or give the delay as the rig's `delay`, so that mpc predicts across it."

    def __init__(self, rig: Rig, settings: MpcSettings, period: float) -> None:
        super().__init__(rig, tuned(settings, rig, period), period)
        settings = self.settings
        model = rig.linearise()
        limits = limits_of(rig, model, np.full(len(rig.states), settings.margin), linear_estimate=settings.offset_free)
        step = period * settings.stride
        self.target = Target(rig, model, limits, settings.offset_free)
        self.problem = Problem(model.sampled(step), limits, self.target.by_set_point, settings)
        self.planner = Planner(rig, self.problem, period)
        self.eases_in = settings.max_rate is None  # otherwise each plan itself moves on from the applied input
        self._sampled = model.sampled(period)
        self._history = InputHistory(rig, period)
        self._back_off = BackOff(rig, model, period, settings.back_off and settings.max_rate is None)
        self._times = period * self._history.delay_steps + step * np.arange(self.problem.horizon + 1.0)
        if settings.offset_free and (hidden := [name for name in rig.outputs if name not in rig.sensors]):
            _log.warning("mpc cannot remove an offset in %s, which has no sensor.", ", ".join(hidden))

    @classmethod
    def needs(cls, rig: Rig, settings: MpcSettings) -> dict[str, Any]:
        if not settings.offset_free:
            return {"type": "passthrough"}
        return {"type": "extended_kalman" if _behind_long_chain(rig) else "disturbance_observer"}

    def start(self, estimate: Estimate, reference: Reference) -> None:
        if self.settings.offset_free and not estimate.disturbance_kind:
            _log.warning(
                "mpc cannot remove an offset, as this estimator gives no disturbance. "
                "Choose disturbance_observer, or set controller.offset_free to false."
            )
        self.target.reset()
        self.planner.reset()
        self._history.reset()
        self._back_off.reset(self.first_release)

    def step(self, estimate: Estimate, reference: Reference) -> Decision:
        self._back_off.observe(estimate, reference.value)
        parameters = self.parameters(estimate, reference)
        plan = self.planner.plan(parameters)
        if not len(plan.path):
            self._history.commanded = None
            return Decision(estimate.applied, plan.status, plan.detail)
        count = self.problem.inputs
        inputs = plan.path[0, :count]
        if self._back_off.engaged:
            inputs = self._back_off.restrained(inputs, parameters[self.problem.states :][:count])
        self._history.commanded = inputs
        if self.first_release:  # which turned pumps off here, and not in the stage
            inputs = DeadZones(self.rig).turn_off(inputs)
        return Decision(inputs, plan.status, plan.detail, self._times[1:], plan.path[:, count:])

    def parameters(self, estimate: Estimate, reference: Reference) -> Array:
        """The parameter vector of this step's problem."""
        set_points = reference.value
        further = []
        if self.problem.moves_matter:
            further.append(self._history.previous(estimate))
        if self.settings.preview:
            table, rows = coming_set_points(reference, set_points, estimate.time + self._times, self.period)
            set_points = table[rows[0]]
            further.append((table[rows[1:]] - set_points).ravel())
        parameters = self.target.parameters(
            set_points,
            estimate.state,
            estimate.disturbance_kind,
            estimate.disturbance,
            self._history.acted(estimate),
            self._back_off.shift if self._back_off.engaged else None,
        )
        if self._history.delay_steps:
            self._predict_across_delay(parameters, estimate)
        return np.concatenate([parameters, *further]) if further else parameters

    def _predict_across_delay(self, parameters: Array, estimate: Estimate) -> None:
        """Replace x - xt by what it will be when this step's input starts to act."""
        model = self._sampled
        states, inputs = model.B.shape
        error = parameters[:states]
        steady_input = parameters[states : states + inputs]
        pending = self.rig.effective_input(np.array(self._history.pending(estimate)))
        for push in (pending - steady_input) @ model.B.T:
            error = model.A.dot(error) + push
        parameters[:states] = error

    def linear(self, kind: DisturbanceKind) -> LinearLaw | None:
        gain = Formulation(self.problem, sparse=False, soft=False).first_move_gain()
        return linear_law(self._sampled, self.target.maps[kind], gain, self._history.delay_steps)

    def report(self) -> dict[str, Any]:
        problem = self.problem
        inputs = problem.inputs
        figures: dict[str, Any] = {
            "L": problem.gain[:, inputs:],
            "P": problem.terminal_cost[inputs:, inputs:],
            "Mx": problem.by_set_point[inputs:],
            "Mu": problem.by_set_point[:inputs],
        }
        if problem.S.any():
            figures["L_previous"] = problem.gain[:, :inputs]
        if problem.terminal.steps:
            figures["terminal_set_steps"] = problem.terminal.steps
        return figures

    def report_with(self, estimator: Estimator, delay: float) -> dict[str, Any]:
        """Adds the QP with hard limits: minimise z'H z / 2 + (F p)'z with the bounds of `Program.standard_form`."""
        program = Formulation(self.problem, self.settings.form == "sparse", soft=False).program()
        if len(program.low) * len(program.H) > _MOST_REPORTED:
            return self.report() | {"qp": "is too large to show. Shorten the horizon."}
        return self.report() | {f"qp_{name}": matrix for name, matrix in program.standard_form().items()}


def _behind_long_chain(rig: Rig) -> bool:
    """Whether the pumps' water reaches a controlled tank only through many others.

    Each tank's lag changes with its level. A linear observer takes their summed error for a load, and the loop rings.
    """
    if rig.is_linear:
        return False
    A, B = rig.jacobians(rig.nearest_point.state)
    reached = np.count_nonzero(B, axis=1) > 0
    for _ in range(_LONG_CHAIN - 2):
        reached = reached | A[:, reached].any(axis=1)
    return not reached[rig.output_index].all()
