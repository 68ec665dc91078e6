"""Cascade PI: the controlled tank's loop sets the level of the tank that feeds it."""

from typing import Any

import numpy as np

from tank_control.arrays import Array, clip
from tank_control.controllers.base import Controller, LinearLaw
from tank_control.controllers.parts.integrator import Integrator
from tank_control.controllers.parts.lags import Lag, fitted_lag, loop_lag
from tank_control.controllers.parts.law_inputs import law_inputs
from tank_control.controllers.parts.matrix_pi import FeedforwardSettings, levels_per_root
from tank_control.controllers.parts.requirements import refuse, require_independent_outputs, require_measured_outputs
from tank_control.controllers.parts.robustness import SLOWER, Trial
from tank_control.linear.model import LinearModel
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


class CascadePI(Controller):
    """An outer PI turns the controlled tank's error into a set point for the tank above, which an inner PI holds.

    Both follow the lambda rule, which gives the closed loop 1 / (inner outer s^2 + outer s + 1). The inner set
    point stays within its tank's working limits.
    """

    Settings = CascadePISettings
    batched = True

    def __init__(self, rig: Rig, settings: CascadePISettings, period: float) -> None:
        super().__init__(rig, settings, period)
        if len(rig.inputs) > 1 or len(rig.outputs) > 1:
            raise refuse("a cascade is for one pump and one controlled level. Use pi, lqi or mpc.")
        require_measured_outputs(rig, "cascade_pi")
        self._model = model = rig.linearise()
        Mx, Mu = require_independent_outputs(rig, model)
        self._upper, lower = self._upper_tank(model), int(rig.output_index[0])
        self._inner_lag, self._outer_lag = loop_lag(rig, model, self._upper, 0), self._between(model, lower)
        self._steady = float(Mx[self._upper, 0]), float(Mu[0, 0])  # the upper level and the input, for the set point
        trial = Trial(model, period)
        lambdas = self._lambdas(1.0)
        if settings.inner_lambda is None and settings.outer_lambda is None:
            lambdas = trial.first_sound(map(self._lambdas, SLOWER), self._law)[0]
        self.settings = settings.derive(inner_lambda=lambdas[0], outer_lambda=lambdas[1])
        self._inner_gains, self._outer_gains = self._inner_lag.gains(lambdas[0]), self._outer_lag.gains(lambdas[1])
        at = [self._upper]
        self._limits = (
            np.minimum(np.maximum(rig.state_min, rig.floor), model.state)[at],
            np.maximum(rig.state_max, model.state)[at],
        )
        self._outer, self._inner = Integrator(*self._limits), Integrator(rig.effective_min, rig.input_max)
        # Feedforward is linear in the square roots of the levels, which is exact for a rig with no pipes.
        self._roots = rig.coordinates(model.state)
        self._slopes = levels_per_root(rig, model.state)
        trial.warn_if_unstable(self._law(lambdas), "Raise the lambdas, and keep the outer four times the inner.")

    def _upper_tank(self, model: LinearModel) -> int:
        """The measured tank, other than the controlled one, that takes most of the pump's water on its way there."""
        rig, lower = self.rig, int(self.rig.output_index[0])
        shares = model.B[:, 0] * rig.capacity * paths(model)[lower]
        fed = [at for at in np.argsort(-shares, kind="stable").tolist() if shares[at] > shares[lower]]
        if not fed:
            raise refuse(f"the pump feeds {rig.outputs[0]} directly, so there is no inner loop. Use pi.")
        if not (measured := [at for at in fed if at in rig.sensor_index]):
            raise refuse(f"the inner loop needs a sensor on {rig.states[fed[0]]}. Add one, or use pi or lqi.")
        return int(measured[0])

    def _between(self, model: LinearModel, lower: int) -> Lag:
        """The lag from the upper level, taken as an input, to the controlled one."""
        rig, others = self.rig, np.arange(len(model.A)) != self._upper
        A, column = model.A[np.ix_(others, others)], model.A[others, self._upper]
        return fitted_lag(A, column, int(others[:lower].sum()), rig.span[lower] / rig.span[self._upper], rig.time_scale)

    def _lambdas(self, factor: float) -> tuple[float, float]:
        inner, outer, lag = self.settings.inner_lambda, self.settings.outer_lambda, self._inner_lag
        if inner is None:
            inner = factor * max(float(f"{min(lag.quickest / 5, lag.filling):.0e}"), 3 * self.period)
            inner = inner if outer is None else min(inner, outer / _SEPARATION)
        return inner, max(_SEPARATION * inner, self._outer_lag.delay) if outer is None else outer

    def start(self, estimate: Estimate, reference: Reference) -> None:
        self._outer.reset()
        self._inner.reset()
        self._pushed = np.zeros(1)
        if estimate.step and not self.first_release:  # bumpless transfer: the inner set point starts at its level
            error = reference.value - self.outputs(estimate)
            wanted = self._bias(reference)[0] + self._outer_gains[0] * error
            self._outer.shift(self.readings(estimate)[..., [self._upper]] - wanted)

    def _bias(self, reference: Reference) -> tuple[Array, Array]:
        """The upper level and the input about which the two loops work."""
        rig, at = self.rig, [self._upper]
        level, inputs = self._model.state[at], self._model.input
        if self.settings.feedforward:
            lower = rig.output_index
            rise = (rig.coordinates(reference.value, lower) - self._roots[lower]) * self._slopes[lower]
            level = rig.levels(self._roots[at] + self._steady[0] * rise / self._slopes[at], at)
            inputs = inputs + self._steady[1] * rise
        return level, inputs

    def step(self, estimate: Estimate, reference: Reference) -> Array:
        rig = self.rig
        at = [self._upper]
        level, inputs = self._bias(reference)
        error, (kp, ki) = reference.value - self.outputs(estimate), self._outer_gains
        # Asking for more is of no use while the pump cannot follow.
        last = self._inner.output
        stuck = estimate.limited | np.where(self._pushed > 0, last > rig.input_max, last < rig.effective_min)
        wanted = clip(self._outer.step(level + kp * error, self.period * ki * error, stuck), *self._limits)
        self._pushed = error
        error, (kp, ki) = wanted - self.readings(estimate)[..., at], self._inner_gains
        return self._inner.step(inputs + kp * error, self.period * ki * error, estimate.limited)

    def absorb(self, offset: Array) -> bool:
        self._inner.shift(offset)
        return True

    def report(self) -> dict[str, Any]:
        (inner_kp, inner_ki), (outer_kp, outer_ki) = self._inner_gains, self._outer_gains
        gains = {"inner_kp": inner_kp, "inner_ki": inner_ki, "outer_kp": outer_kp, "outer_ki": outer_ki}
        return {"inner_tank": self.rig.states[self._upper], **gains}

    def _law(self, lambdas: tuple[float, float], kind: DisturbanceKind = DisturbanceKind.NONE) -> LinearLaw:
        """The state is the outer integral, then the inner."""
        (inner_kp, inner_ki), (outer_kp, outer_ki) = (
            self._inner_lag.gains(lambdas[0]),
            self._outer_lag.gains(lambdas[1]),
        )
        picks, period = law_inputs(self.rig, kind), self.period
        level, inputs = self._steady if self.settings.feedforward else (0.0, 0.0)
        inner_error = level * picks.wanted + outer_kp * picks.error - picks.levels[[self._upper]]
        return LinearLaw(
            np.array([[1.0, 0.0], [period * inner_ki, 1.0]]),
            period * np.vstack([outer_ki * picks.error, inner_ki * inner_error]),
            np.array([[inner_kp, 1.0]]),
            inputs * picks.wanted + inner_kp * inner_error,
        )

    def linear(self, kind: DisturbanceKind) -> LinearLaw:
        return self._law((self.settings.inner_lambda, self.settings.outer_lambda), kind)
