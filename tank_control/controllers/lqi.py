"""The linear-quadratic regulator with integral action."""

from typing import Any

import numpy as np

from tank_control.arrays import Array, matvec
from tank_control.controllers.lqr import USUAL_RHO, LQRSettings, QuadraticDesign
from tank_control.controllers.parts.back_off import BackOff
from tank_control.controllers.parts.feedback_law import Gains
from tank_control.controllers.parts.lags import round_number, strongest_lags
from tank_control.controllers.parts.requirements import keeps_overshoot
from tank_control.controllers.parts.robustness import SLOWER, RobustnessCheck
from tank_control.controllers.parts.sealed import arrival_time
from tank_control.plants.rig import Rig
from tank_control.settings import setting
from tank_control.signals import Estimate, Reference

_SLOW_INTEGRAL = 3.0  # times the slowest time constant plus the delay
_FURTHER_BACK = 0.02  # of an input's range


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
    back_off: bool = setting(True, "Keep nearer to the steady input while the guard cuts again and again.")


class LQI(QuadraticDesign):
    """LQR on the levels and the integrals of their errors, so that a load leaves no offset in a measured level.

    du = -L x - LI xI + Kr dr, with xI+ = xI + period (r - y).
    """

    Settings = LQISettings
    remedy = "Lower controller.rho and controller.eta, shorten the period, or use the sampled form."

    def __init__(self, rig: Rig, settings: LQISettings, period: float) -> None:
        super().__init__(rig, settings, period)
        self._sealed = keeps_overshoot(self.model)
        self.settings = settings.derive(fast_reference=not self._sealed)
        if settings.rho is None or settings.eta is None:
            time = self._integral_time()
            gentler = ((USUAL_RHO / factor**2, USUAL_RHO / factor**3 / time**2) for factor in SLOWER)
            check = RobustnessCheck(self.model, period, rig.delay)
            (rho, eta), _ = check.first_passing(gentler, lambda weights: self.law(self._solve(*weights)))
            self.settings = self.settings.derive(rho=rho, eta=eta)
        self.use(self._solve(self.settings.rho, self.settings.eta))
        self._back_off = BackOff(rig, self.model, period, settings.back_off)

    def _integral_time(self) -> float:
        """A first guess at sqrt(rho / eta), in s."""
        filling = max(lag.filling for lag in strongest_lags(self.rig, self.model))
        time = min(self.rig.time_scale / 4, filling)
        if self._sealed:  # overdamped, since nothing undoes an overshoot
            time = 2 * (filling + arrival_time(self.rig, self.model))
        return max(round_number(time), 5 * self.period)

    def _solve(self, rho: float, eta: float) -> Gains:
        A, B = self.with_integrals()
        states = len(self.rig.states)
        Q = np.zeros(A.shape)
        Q[:states, :states] = self.state_cost(rho)
        Q[states:, states:] = np.diag(eta * self.level_weights[self.rig.output_index])
        gain, _ = self.optimal(A, B, Q)
        return self.gains_for(gain[:, :states], gain[:, states:], prefilter=self.settings.fast_reference)

    def start(self, estimate: Estimate, reference: Reference) -> None:
        super().start(estimate, reference)
        self._back_off.reset(self.first_release)
        self._share: Array | float = 1.0
        if self._sealed and not self.settings.fast_reference:  # a start far from the set point is a step like any other
            self.absorb(self.model.input - self.proportional(estimate, reference))

    def step(self, estimate: Estimate, reference: Reference) -> Array:
        self._back_off.observe(estimate, reference.value)
        return self._backed_off(estimate, reference) if self._back_off.engaged else super().step(estimate, reference)

    def _backed_off(self, estimate: Estimate, reference: Reference) -> Array:
        """The law at its share, about the steady input. The rest goes to a slow integral through the steady gain."""
        back_off = self._back_off
        share = back_off.share
        input_shift, state_shift = np.split(back_off.shift, [len(self.rig.inputs)], axis=-1)
        proportional = self.proportional(estimate, reference) + input_shift + matvec(self.L, state_shift)
        steady = self.model.input + matvec(self.Mu, reference.value - self.rig.set_point) + input_shift
        feedback = proportional - steady
        proportional = proportional - (1 - share) * feedback
        self._integrator.shift(np.minimum(self._share - share, 0.0) * feedback)  # a share that grows causes no bump
        self._share = share
        if back_off.retreats.any():
            self._unwind(estimate.applied - proportional)

        error = reference.value - self.outputs(estimate)
        own = -self.period * matvec(self.LI, error)
        slow = self.period / (_SLOW_INTEGRAL * (self.rig.time_scale + self.rig.delay)) * matvec(self.Mu, error)
        return self._integrator.step(proportional, share * own + (1 - share) * slow, estimate.limited)

    def _unwind(self, as_applied: Array) -> None:
        """Halve the integral, unless it holds an input back. A throttled input gets no more than `as_applied`."""
        back_off = self._back_off
        integral = self._integrator.value
        unwound = np.where(back_off.side * integral < 0, integral, integral / 2)
        # Where the least share is still cut, the linear model's steady input is itself too much.
        unwound = unwound - _FURTHER_BACK * self.rig.input_range * back_off.side * back_off.is_least
        unwound = np.where(back_off.throttled, np.minimum(unwound, as_applied), unwound)
        self._integrator.shift(np.where(back_off.retreats, unwound - integral, 0.0))

    def report(self) -> dict[str, Any]:
        gains = self.gains
        return {"Q": self.state_cost(self.settings.rho), "R": self.R, "L": gains.L, "LI": gains.LI, "Kr": gains.Kr}
