"""Cascade PI: the controlled tank's loop sets the level of the tank that feeds it."""

from typing import Any, NamedTuple

import numpy as np

from tank_control.arrays import Array, clip
from tank_control.controllers.base import Controller, LinearLaw
from tank_control.controllers.parts.integrator import Integrator
from tank_control.controllers.parts.lags import Lag, fitted_lag, loop_lag
from tank_control.controllers.parts.law_inputs import law_inputs
from tank_control.controllers.parts.matrix_pi import FeedforwardSettings, levels_per_root
from tank_control.controllers.parts.requirements import refuse, require_independent_outputs, require_measured_outputs
from tank_control.controllers.parts.robustness import SLOWER, RobustnessCheck
from tank_control.linear.structure import paths
from tank_control.plants.rig import Rig
from tank_control.settings import setting
from tank_control.signals import DisturbanceKind, Estimate, Reference

_SEPARATION = 4.0  # the least ratio of the lambdas that does not overshoot


class CascadePISettings(FeedforwardSettings):
    inner_lambda: float | None = setting(
        None,
        "Time constant of the upper tank's loop. Default: about a fifth of that tank's.",
        unit="s",
        ge=1e-6,
        le=1e12,
    )
    outer_lambda: float | None = setting(
        None, "Time constant of the controlled tank's loop. Default: four times the inner.", unit="s", ge=1e-6, le=1e12
    )


class _Lambdas(NamedTuple):
    inner: float
    outer: float


class CascadePI(Controller):
    """An outer PI turns the controlled tank's error into a set point for the tank above, which an inner PI holds.

    Both follow the lambda rule, which gives the closed loop 1 / (inner outer s^2 + outer s + 1). The inner set
    point stays within its tank's working limits.
    """

    Settings = CascadePISettings
    remedy = "Raise the lambdas, and keep the outer four times the inner."
    batched = True

    def __init__(self, rig: Rig, settings: CascadePISettings, period: float) -> None:
        super().__init__(rig, settings, period)
        if len(rig.inputs) > 1 or len(rig.outputs) > 1:
            raise refuse("a cascade is for one pump and one controlled level. Use pi, lqi or mpc.")
        require_measured_outputs(rig, "cascade_pi")
        self._model = model = rig.linearise()
        Mx, Mu = require_independent_outputs(rig, model)
        self._lower = int(rig.output_index[0])
        self._upper = self._upper_tank()
        self._inner_lag = loop_lag(rig, model, self._upper, 0)
        self._outer_lag = self._lag_between_tanks()
        # The steady change of the upper level, and of the input, for a unit change of the set point.
        self._steady_level = float(Mx[self._upper, 0])
        self._steady_input = float(Mu[0, 0])

        lambdas = self._lambdas(1.0)
        if settings.inner_lambda is None and settings.outer_lambda is None:
            lambdas, _ = RobustnessCheck(model, period, rig.delay).first_passing(map(self._lambdas, SLOWER), self._law)
        self.settings = settings.derive(inner_lambda=lambdas.inner, outer_lambda=lambdas.outer)
        self._inner_gains = self._inner_lag.gains(lambdas.inner)
        self._outer_gains = self._outer_lag.gains(lambdas.outer)

        self._lowest = np.minimum(np.maximum(rig.state_min, rig.floor), model.state)[[self._upper]]
        self._highest = np.maximum(rig.state_max, model.state)[[self._upper]]
        self._outer = Integrator(self._lowest, self._highest)
        self._inner = Integrator(rig.effective_min, rig.input_max)
        self._roots = rig.coordinates(model.state)
        self._slopes = levels_per_root(rig, model.state)

    def _upper_tank(self) -> int:
        """The measured tank, other than the controlled one, that takes most of the pump's water on its way there."""
        rig = self.rig
        model = self._model
        shares = model.B[:, 0] * rig.capacity * paths(model)[self._lower]
        fed = [at for at in np.argsort(-shares, kind="stable").tolist() if shares[at] > shares[self._lower]]
        if not fed:
            raise refuse(f"the pump feeds {rig.outputs[0]} directly, so there is no inner loop. Use pi.")
        measured = [at for at in fed if at in rig.sensor_index]
        if not measured:
            raise refuse(f"the inner loop needs a sensor on {rig.states[fed[0]]}. Add one, or use pi or lqi.")
        return int(measured[0])

    def _lag_between_tanks(self) -> Lag:
        """The lag from the upper level, taken as an input, to the controlled one."""
        rig = self.rig
        model = self._model
        others = np.arange(len(model.A)) != self._upper
        lower_among_others = int(others[: self._lower].sum())
        return fitted_lag(
            model.A[np.ix_(others, others)],
            model.A[others, self._upper],
            lower_among_others,
            rig.span[self._lower] / rig.span[self._upper],
            rig.time_scale,
        )

    def _lambdas(self, slowing: float) -> _Lambdas:
        """Those that are given, and for the others the usual ones times `slowing`."""
        inner = self.settings.inner_lambda
        outer = self.settings.outer_lambda
        if inner is None:
            usual = min(self._inner_lag.quickest / 5, self._inner_lag.filling)
            inner = slowing * max(float(f"{usual:.0e}"), 3 * self.period)
            if outer is not None:
                inner = min(inner, outer / _SEPARATION)
        if outer is None:
            outer = max(_SEPARATION * inner, self._outer_lag.delay)
        return _Lambdas(inner, outer)

    def start(self, estimate: Estimate, reference: Reference) -> None:
        self._outer.reset()
        self._inner.reset()
        self._last_error = np.zeros(1)
        if estimate.step and not self.first_release:  # bumpless transfer: the inner set point starts at its level
            error = reference.value - self.outputs(estimate)
            wanted = self._bias(reference.value)[0] + self._outer_gains[0] * error
            self._outer.shift(self.readings(estimate)[..., [self._upper]] - wanted)

    def _bias(self, set_point: Array) -> tuple[Array, Array]:
        """The upper level and the input that hold the operating point or, with feedforward, `set_point`."""
        rig = self.rig
        upper = [self._upper]
        if not self.settings.feedforward:
            return self._model.state[upper], self._model.input
        # Linear in the square roots of the levels, which is exact for a rig with no pipes.
        lower = rig.output_index
        rise = (rig.coordinates(set_point, lower) - self._roots[lower]) * self._slopes[lower]
        level = rig.levels(self._roots[upper] + self._steady_level * rise / self._slopes[upper], upper)
        return level, self._model.input + self._steady_input * rise

    def step(self, estimate: Estimate, reference: Reference) -> Array:
        rig = self.rig
        level_bias, input_bias = self._bias(reference.value)

        # Asking for more is of no use while the pump cannot follow.
        last_input = self._inner.output
        saturated = np.where(self._last_error > 0, last_input > rig.input_max, last_input < rig.effective_min)
        error = reference.value - self.outputs(estimate)
        kp, ki = self._outer_gains
        wanted = self._outer.step(level_bias + kp * error, self.period * ki * error, estimate.limited | saturated)
        self._last_error = error

        error = clip(wanted, self._lowest, self._highest) - self.readings(estimate)[..., [self._upper]]
        kp, ki = self._inner_gains
        return self._inner.step(input_bias + kp * error, self.period * ki * error, estimate.limited)

    def absorb(self, offset: Array) -> bool:
        self._inner.shift(offset)
        return True

    def report(self) -> dict[str, Any]:
        inner_kp, inner_ki = self._inner_gains
        outer_kp, outer_ki = self._outer_gains
        gains = {"inner_kp": inner_kp, "inner_ki": inner_ki, "outer_kp": outer_kp, "outer_ki": outer_ki}
        return {"inner_tank": self.rig.states[self._upper], **gains}

    def _law(self, lambdas: _Lambdas, kind: DisturbanceKind = DisturbanceKind.NONE) -> LinearLaw:
        """The state is the outer integral, then the inner."""
        inner_kp, inner_ki = self._inner_lag.gains(lambdas.inner)
        outer_kp, outer_ki = self._outer_lag.gains(lambdas.outer)
        picks = law_inputs(self.rig, kind)
        fed_forward = picks.wanted * self.settings.feedforward
        inner_error = self._steady_level * fed_forward + outer_kp * picks.error - picks.levels[[self._upper]]
        return LinearLaw(
            np.array([[1.0, 0.0], [self.period * inner_ki, 1.0]]),
            self.period * np.vstack([outer_ki * picks.error, inner_ki * inner_error]),
            np.array([[inner_kp, 1.0]]),
            self._steady_input * fed_forward + inner_kp * inner_error,
        )

    def linear(self, kind: DisturbanceKind) -> LinearLaw:
        return self._law(_Lambdas(self.settings.inner_lambda, self.settings.outer_lambda), kind)
