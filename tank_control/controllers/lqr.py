"""The linear-quadratic regulator with a prefilter. On a Kalman filter's estimate it is LQG."""

from typing import Any, Literal

import numpy as np

from tank_control.arrays import Array, matvec
from tank_control.controllers.base import Controller, ControllerSettings, LinearLaw, estimated_levels
from tank_control.controllers.parts.law_inputs import law_inputs
from tank_control.controllers.parts.requirements import (
    refuse,
    require_independent_outputs,
    unseen_outputs,
)
from tank_control.controllers.parts.robustness import SLOWER, RobustnessCheck
from tank_control.controllers.parts.zone_weights import zone_weights
from tank_control.linear.model import LinearModel
from tank_control.linear.riccati import continuous_lqr, discrete_lqr
from tank_control.linear.structure import on_the_way
from tank_control.linear.weights import as_matrix
from tank_control.plants.rig import Rig
from tank_control.plants.thermal import ThermalRig
from tank_control.settings import Weights, matrix_setting, setting
from tank_control.signals import DisturbanceKind, Estimate, Reference

USUAL_RHO = 5.0
_UNCONTROLLED = 0.01  # of a controlled level's weight


class LQRSettings(ControllerSettings):
    rho: float | None = setting(
        None,
        "Cost of a level error of a twentieth of the tank's height, beside an input move of a tenth of its range. "
        "Cooled zones have mpc's weights times rho / 5. Default: 5, and less where that would not be robust.",
        ge=1e-12, le=1e12,
    )  # fmt: skip
    Q: Weights | None = matrix_setting(
        None,
        "The weight of each level's squared error, in place of rho.",
        unit="1/difference^2",
        per="state",
        ge=0,
        le=1e24,
    )
    R: Weights | None = matrix_setting(
        None,
        "The weight of each input's squared move. Default: from the inputs' ranges.",
        unit="1/input^2",
        per="input",
        ge=1e-24,
        le=1e30,
    )
    form: Literal["sampled", "continuous"] = setting("sampled", "The model that the gains are worked out for.")


def _usual_weights(rig: Rig, model: LinearModel) -> tuple[Array, Array]:
    """The diagonals of Q for rho = 1, and of R.

    A level that is not controlled counts little, and not at all unless it is on the way to one that is.
    """
    if isinstance(rig, ThermalRig):
        Q, R = zone_weights(rig)
        return Q / USUAL_RHO, R
    shares = np.maximum(model.C.sum(axis=0), _UNCONTROLLED * on_the_way(model))
    return shares * (20 / rig.span) ** 2, (10 / rig.input_range) ** 2


class StateFeedback(Controller):
    """What LQR and LQI share: the weights, and du = -L x + Kr dr with Kr = Mu + L Mx.

    Mx dr and Mu dr are the steady state and input for the set point, so this Kr makes the model's steady gain one.
    """

    batched = True
    L: Array
    Kr: Array

    def __init__(self, rig: Rig, settings: Any, period: float) -> None:
        super().__init__(rig, settings, period)
        self.model = model = rig.linearise()
        self.Mx, self.Mu = require_independent_outputs(rig, model)
        if unseen := unseen_outputs(rig, model):
            raise refuse(
                f"there are too few sensors: none is affected by {', '.join(unseen)}, so no feedback can hold it. "
                "Add one, or use manual."
            )
        self.design_model = model if settings.form == "continuous" else model.sampled(period)
        self.level_weights, moves = _usual_weights(rig, model)
        self.R = as_matrix(moves if settings.R is None else settings.R, len(rig.inputs))

    @classmethod
    def needs(cls, rig: Rig, settings: Any) -> dict[str, Any]:
        return {"type": "passthrough" if len(rig.sensors) == len(rig.states) else "kalman"}

    def state_cost(self, rho: float) -> Array:
        """Q, as it is given or else for this rho."""
        if (given := self.settings.Q) is not None:
            return as_matrix(given, len(self.rig.states))
        return np.diag(rho * self.level_weights)

    def optimal(self, A: Array, B: Array, Q: Array) -> tuple[Array, Array]:
        """The gain and the cost matrix, in the chosen form."""
        return (continuous_lqr if self.settings.form == "continuous" else discrete_lqr)(A, B, Q, self.R)

    def feedback(self, estimate: Estimate, reference: Reference) -> Array:
        """u0 - L x + Kr dr."""
        deviation = estimated_levels(self.rig, estimate) - self.model.state
        return self.model.input - matvec(self.L, deviation) + matvec(self.Kr, reference.value - self.rig.set_point)


class LQR(StateFeedback):
    """State feedback that minimises the sum of x'Q x + du'R du, with a prefilter. A load leaves an offset."""

    Settings = LQRSettings
    remedy = "Lower controller.rho, shorten the period, or use the sampled form."

    def __init__(self, rig: Rig, settings: LQRSettings, period: float) -> None:
        super().__init__(rig, settings, period)
        check = RobustnessCheck(self.model, period)
        if settings.rho is None and settings.Q is None:
            gentler = (USUAL_RHO / factor**2 for factor in SLOWER)
            self.settings = settings.derive(
                rho=check.first_passing(gentler, lambda rho: self._law(self._solve(rho)[0]))[0]
            )
        self.L, self.P = self._solve(self.settings.rho)
        self.Kr = self.Mu + self.L @ self.Mx

    def _solve(self, rho: float) -> tuple[Array, Array]:
        return self.optimal(self.design_model.A, self.design_model.B, self.state_cost(rho))

    def step(self, estimate: Estimate, reference: Reference) -> Array:
        return self.feedback(estimate, reference)

    def report(self) -> dict[str, Any]:
        weights = {"Q": self.state_cost(self.settings.rho), "R": self.R}
        return {**weights, "L": self.L, "Kr": self.Kr, "Kur": self.Mu, "P": self.P}

    def _law(self, L: Array, kind: DisturbanceKind = DisturbanceKind.NONE) -> LinearLaw:
        picks = law_inputs(self.rig, kind)
        D = (self.Mu + L @ self.Mx) @ picks.wanted - L @ picks.estimated
        return LinearLaw(np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), D)

    def linear(self, kind: DisturbanceKind) -> LinearLaw:
        return self._law(self.L, kind)
