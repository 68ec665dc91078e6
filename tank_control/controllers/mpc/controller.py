"""Linear model predictive control."""

import logging
from typing import Any

import numpy as np

from tank_control.controllers.base import Controller, Decision, LinearLaw
from tank_control.controllers.mpc.limits import limits_of
from tank_control.controllers.mpc.planner import Planner
from tank_control.controllers.mpc.problem import Problem
from tank_control.controllers.mpc.target import Target
from tank_control.controllers.mpc.tuning import MpcSettings, tuned
from tank_control.controllers.parts.dead_zones import DeadZones
from tank_control.plants.rig import Rig
from tank_control.plants.tanks import TankRig
from tank_control.signals import DisturbanceKind, Estimate, Reference, Status

_log = logging.getLogger(__name__)
_LONG_CHAIN = 5  # tanks in a row, from a pump to a controlled level


class Mpc(Controller):
    """Plans the inputs over a horizon within every limit, and applies the first. Leaves no offset.

    Each step finds the steady state (xt, ut) that holds the set points against the estimated disturbance, and then
    the path that minimises the sum of |x - xt|_Q^2 + |u - ut|_R^2, with the LQR's cost beyond the horizon. While no
    limit is reached that is u = ut - L (x - xt).
    """

    Settings = MpcSettings

    def __init__(self, rig: Rig, settings: MpcSettings, period: float) -> None:
        super().__init__(rig, tuned(settings, rig, period), period)
        settings, model = self.settings, rig.linearise()
        limits = limits_of(rig, model, np.full(len(rig.states), settings.margin), linear_estimate=settings.offset_free)
        self.target = Target(rig, model, limits, settings.offset_free)
        step = period * self.settings.stride
        self.problem = Problem(model.sampled(step), limits, settings)
        self.planner = Planner(rig, self.problem, period)
        self._times = step * np.arange(1.0, self.problem.horizon + 1)
        self._shape, self._inputs = (self.problem.horizon, -1), len(rig.inputs)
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

    def step(self, estimate: Estimate, reference: Reference) -> Decision:
        situation = self.target.situation(
            reference.value, estimate.state, estimate.disturbance_kind, estimate.disturbance
        )
        status, detail, path = self.planner.plan(situation)
        if status >= Status.NOT_CONVERGED:
            return Decision(estimate.applied, status, detail)
        inputs = path[: self._inputs]
        if self.first_release:  # which turned pumps off here, and not in the stage
            inputs = DeadZones(self.rig).turn_off(inputs)
        return Decision(inputs, status, detail, self._times, path.reshape(self._shape)[:, self._inputs :])

    def linear(self, kind: DisturbanceKind) -> LinearLaw | None:
        rig, n, m = self.rig, self.problem.n, self.problem.m
        situation = self.target.maps[kind][:, :-1]
        D = np.pad(situation[n : n + m] - self.problem.free_gain() @ situation[:n], ((0, 0), (0, len(rig.sensors))))
        return LinearLaw(np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((m, 0)), D)

    def report(self) -> dict[str, Any]:
        problem = self.problem
        figures = {"L": problem.L, "P": problem.P, "Mx": self.target.Mx, "Mu": self.target.Mu}
        return figures | ({"terminal_set_steps": problem.set_steps} if problem.set_steps else {})


def _behind_long_chain(rig: Rig) -> bool:
    """Whether the pumps' water reaches a controlled tank only through many others.

    Each tank's lag changes with its level. A linear observer takes their summed error for a load, and the loop rings.
    """
    if not isinstance(rig, TankRig):
        return False
    A, B = rig.jacobians(rig.nearest_point.state)
    reached = np.count_nonzero(B, axis=1) > 0
    for _ in range(_LONG_CHAIN - 2):
        reached = reached | A[:, reached].any(axis=1)
    return not reached[rig.output_index].all()
