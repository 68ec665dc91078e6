"""The linear-quadratic regulator with integral action."""

from typing import Any

import numpy as np

from tank_control.arrays import Array, matvec
from tank_control.controllers.base import LinearLaw
from tank_control.controllers.lqr import USUAL_RHO, LQRSettings, StateFeedback
from tank_control.controllers.parts.integrator import Integrator
from tank_control.controllers.parts.lags import round_number, strongest_lags
from tank_control.controllers.parts.law_inputs import law_inputs
from tank_control.controllers.parts.requirements import keeps_overshoot
from tank_control.controllers.parts.robustness import SLOWER, RobustnessCheck
from tank_control.controllers.parts.sealed import arrival_time
from tank_control.plants.rig import Rig
from tank_control.settings import setting
from tank_control.signals import DisturbanceKind, Estimate, Reference


class LQISettings(LQRSettings):
    eta: float | None = setting(
        None,
        "Cost of the error's integral, on rho's scale. Default: for an integral time, sqrt(rho / eta), "
        "of about a quarter of the rig's time constant.",
        unit="1/s^2",
        ge=1e-30,
        le=1e18,
    )
    fast_reference: bool | None = setting(
        None,
        "Let the set point act at once through Kr, and not only through the integral. "
        "Default: yes, unless water has no way out.",
    )


class LQI(StateFeedback):
    """LQR on the levels and the integrals of their errors, so that a load leaves no offset in a measured level.

    du = -L x - LI xI + Kr dr, with xI+ = xI + period (r - y). A level with a sensor is integrated as it is read,
    since its estimate is biased under a load; one with none, as it is estimated.
    """

    Settings = LQISettings
    remedy = "Lower controller.rho and controller.eta, shorten the period, or use the sampled form."

    def __init__(self, rig: Rig, settings: LQISettings, period: float) -> None:
        super().__init__(rig, settings, period)
        check = RobustnessCheck(self.model, period)
        self._sealed = keeps_overshoot(self.model)
        self.settings = settings = settings.derive(fast_reference=not self._sealed)
        if settings.rho is None or settings.eta is None:
            filling = max(lag.filling for lag in strongest_lags(rig, self.model))
            time = min(rig.time_scale / 4, filling)
            if self._sealed:  # overdamped, since nothing undoes an overshoot
                time = 2 * (filling + arrival_time(rig, self.model))
            time = max(round_number(time), 5 * period)
            gentler = ((USUAL_RHO / factor**2, USUAL_RHO / factor**3 / time**2) for factor in SLOWER)
            rho, eta = check.first_passing(gentler, lambda weights: self._law(*self._solve(*weights)))[0]
            self.settings = settings.derive(rho=rho, eta=eta)
        self.L, self.LI, self.Kr = self._solve(self.settings.rho, self.settings.eta)
        self._integrator = Integrator(rig.effective_min, rig.input_max)

    def _solve(self, rho: float, eta: float) -> tuple[Array, Array, Array]:
        """L, LI and Kr."""
        model, (outputs, n) = self.design_model, self.model.C.shape
        held, step = (np.eye(outputs), self.period) if model.period else (np.zeros((outputs, outputs)), 1.0)
        A = np.block([[model.A, np.zeros((n, outputs))], [-step * model.C, held]])
        B = np.vstack([model.B, np.zeros((outputs, model.B.shape[1]))])
        Q = np.zeros(A.shape)
        Q[:n, :n] = self.state_cost(rho)
        Q[n:, n:] = np.diag(eta * self.level_weights[self.rig.output_index])
        L, LI = np.hsplit(self.optimal(A, B, Q)[0], [n])
        return L.copy(), LI.copy(), (self.Mu + L @ self.Mx) * self.settings.fast_reference

    def start(self, estimate: Estimate, reference: Reference) -> None:
        self._integrator.reset()
        if self._sealed and not self.settings.fast_reference:  # a start far from the set point is a step like any other
            self._integrator.shift(self.model.input - self.feedback(estimate, reference))

    def step(self, estimate: Estimate, reference: Reference) -> Array:
        increment = -self.period * matvec(self.LI, reference.value - self.outputs(estimate))
        return self._integrator.step(self.feedback(estimate, reference), increment, estimate.limited)

    def absorb(self, offset: Array) -> bool:
        self._integrator.shift(offset)
        return True

    def report(self) -> dict[str, Any]:
        return {"Q": self.state_cost(self.settings.rho), "R": self.R, "L": self.L, "LI": self.LI, "Kr": self.Kr}

    def _law(self, L: Array, LI: Array, Kr: Array, kind: DisturbanceKind = DisturbanceKind.NONE) -> LinearLaw:
        picks = law_inputs(self.rig, kind)
        D = Kr @ picks.wanted - L @ picks.estimated
        return LinearLaw(np.eye(LI.shape[1]), self.period * picks.error, -LI, D)

    def linear(self, kind: DisturbanceKind) -> LinearLaw:
        return self._law(self.L, self.LI, self.Kr, kind)
