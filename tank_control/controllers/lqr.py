"""The linear-quadratic regulator with a prefilter. On a Kalman filter's estimate it is LQG."""

from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.controllers.parts.feedback_law import FeedbackLaw, FeedbackSettings, Gains
from tank_control.controllers.parts.robustness import SLOWER, RobustnessCheck
from tank_control.linear.model import LinearModel
from tank_control.linear.riccati import continuous_lqr, discrete_lqr
from tank_control.linear.structure import on_the_way
from tank_control.linear.weights import as_matrix
from tank_control.plants.rig import Rig
from tank_control.settings import Weights, matrix_setting, setting

USUAL_RHO = 5.0
_UNCONTROLLED = 0.01  # of a controlled level's weight


class LQRSettings(FeedbackSettings):
    rho: float | None = setting(
        None,
        "Cost of a level error of a twentieth of the tank's height, beside an input move of a tenth of its range. "
        "Cooled zones have mpc's weights times rho / 5. Default: 5, and less where that would not be robust.",
        ge=1e-12,
        le=1e12,
    )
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


def _usual_weights(rig: Rig, model: LinearModel) -> tuple[Array, Array]:
    """The diagonals of Q for rho = 1, and of R.

    A level that is not controlled counts little, and not at all unless it is on the way to one that is.
    """
    shares = np.maximum(model.C.sum(axis=0), _UNCONTROLLED * on_the_way(model))
    Q, R = rig.default_weights(USUAL_RHO * 20**2 * shares, 10**2)
    return Q / USUAL_RHO, R


class QuadraticDesign(FeedbackLaw):
    """What LQR and LQI share: the weights, and the Riccati equation."""

    def __init__(self, rig: Rig, settings: Any, period: float) -> None:
        super().__init__(rig, settings, period)
        self.level_weights, input_weights = _usual_weights(rig, self.model)
        self.R = as_matrix(input_weights if settings.R is None else settings.R, len(rig.inputs))

    def state_cost(self, rho: float) -> Array:
        """Q, as it is given or else for this rho."""
        if self.settings.Q is not None:
            return as_matrix(self.settings.Q, len(self.rig.states))
        return np.diag(rho * self.level_weights)

    def optimal(self, A: Array, B: Array, Q: Array) -> tuple[Array, Array]:
        """The gain and the cost matrix, in the chosen form."""
        solve = continuous_lqr if self.settings.form == "continuous" else discrete_lqr
        return solve(A, B, Q, self.R)


class LQR(QuadraticDesign):
    """State feedback that minimises the sum of x'Q x + du'R du, with a prefilter. A load leaves an offset."""

    Settings = LQRSettings
    remedy = "Lower controller.rho, shorten the period, or use the sampled form."

    def __init__(self, rig: Rig, settings: LQRSettings, period: float) -> None:
        super().__init__(rig, settings, period)
        if settings.rho is None and settings.Q is None:
            gentler = (USUAL_RHO / factor**2 for factor in SLOWER)
            check = RobustnessCheck(self.model, period, rig.delay)
            rho, _ = check.first_passing(gentler, lambda rho: self.law(self._solve(rho)[0]))
            self.settings = settings.derive(rho=rho)
        gains, self.P = self._solve(self.settings.rho)
        self.use(gains)

    def _solve(self, rho: float) -> tuple[Gains, Array]:
        L, P = self.optimal(self.design_model.A, self.design_model.B, self.state_cost(rho))
        return self.gains_for(L), P

    def report(self) -> dict[str, Any]:
        weights = {"Q": self.state_cost(self.settings.rho), "R": self.R}
        return {**weights, "L": self.gains.L, "Kr": self.gains.Kr, "Kur": self.Mu, "P": self.P}

    def cost_to_go(self, state: Array, set_point: Array) -> float:
        error = state - self.model.state - self.Mx @ (set_point - self.rig.set_point)
        return float(error @ self.P @ error)
