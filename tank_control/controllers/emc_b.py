"""Embedded Model Control of a quadruple tank's combined levels r = F h (Huang, Canuto and Novara, 2017).

The pumps act on the second derivative of r, and r has no zeros, so either phase will do. With the predicted
r, its step v and its disturbance d:

    T^2 (Br q + fr) + d = Kr (r_ref - r) - Kv v,      r_ref = F (the model's steady state at the set points)

It holds r, not the lower levels: an error in the model or an inflow leaves an offset in those.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from tank_control.arrays import Array, matvec
from tank_control.controllers.base import Controller, ControllerSettings, Decision
from tank_control.controllers.parts.emc_tuning import unstable
from tank_control.errors import InputError
from tank_control.estimators.base import Estimator
from tank_control.estimators.emc import COMBINED, Emc, combined_gains, level_gains
from tank_control.linear.closed_loop import ClosedLoop
from tank_control.linear.delays import sampled_with_delay
from tank_control.linear.model import LinearModel
from tank_control.linear.systems import System, selectors
from tank_control.plants.combined import CombinedLevels
from tank_control.plants.rig import Rig
from tank_control.plants.scales import pace
from tank_control.plants.targets import Targets
from tank_control.settings import setting
from tank_control.signals import DisturbanceKind, Estimate, Reference, Status

_FASTEST_PACE = 2.0
_MIN_DAMPING = 1e-6
# A share of the trace of Br' Br. Inverting a weaker direction takes so much gain that a period of delay, or a small
# error in the model, makes the loop unstable.
_WEAKEST = 0.045


class EmcBSettings(ControllerSettings):
    level_gain: float | None = setting(
        None,
        "Kr, on the error of each combined level. Default: 4e-4, scaled to the rig's time constant and the period.",
        gt=0,
        le=1,
    )
    speed_gain: float | None = setting(
        None, "Kv, on its change in a step. Default: 2 sqrt(Kr), which gives a double pole.", gt=0, le=2
    )
    damping: float | None = setting(
        None,
        "Draws the input to its steady value where Br is nearly singular, as a share of the trace of Br'Br. "
        "Default: what brings the weakest direction up to 0.045 at the operating point, and at least 1e-6.",
        ge=1e-12,
        le=100,
    )


class EmcB(Controller):
    """Embedded Model Control of a quadruple tank's combined levels, at either phase. Each level keeps an offset."""

    Settings = EmcBSettings
    batched = True
    remedy = "Raise controller.damping, lower estimator.combined_eigenvalues, or choose nonlinear_mpc."

    def __init__(self, rig: Rig, settings: EmcBSettings, period: float) -> None:
        settings = settings.derive(level_gain=(0.02 * min(pace(rig, period), _FASTEST_PACE)) ** 2)
        assert settings.level_gain
        super().__init__(rig, settings.derive(speed_gain=2 * settings.level_gain**0.5), period)
        try:
            self._levels = CombinedLevels(rig)
        except InputError as error:
            raise InputError(f'"emc_b" {error.cause}', key="type") from None
        self._targets = Targets(rig, rig.floor, rig.ceiling)
        if not self._targets.independent:
            raise InputError(
                "the valves' shares add up to one, so the pumps cannot set the levels independently. Change a valve.",
                key="type",
            )
        strengths = np.linalg.svd(self._levels.acceleration(rig.nearest_point.state)[0], compute_uv=False) ** 2
        weakest = float(strengths[-1] / strengths.sum()) if strengths.any() else 0.0
        self.settings = self.settings.derive(damping=max(round(_WEAKEST - weakest, 3), _MIN_DAMPING))
        self._goal = lru_cache(maxsize=1)(self._combined_goal)

    @classmethod
    def needs(cls, rig: Rig, settings: Any) -> dict[str, Any]:
        return {"type": "emc"}

    def refusal(self, kind: DisturbanceKind, extra_kind: str) -> str:
        return "" if extra_kind == COMBINED else 'it needs the combined levels, from "emc" with estimator.combined on'

    def _combined_goal(self, set_points: bytes, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """r and the input at the steady state. The set points come as bytes, so that the answer can be cached."""
        steady = self._targets.unlimited(np.frombuffer(set_points).reshape(shape))
        return self._levels.of(steady.state), steady.input

    def step(self, estimate: Estimate, reference: Reference) -> Array | Decision:
        if estimate.extra.shape[-1] != 3 * len(self.rig.inputs):
            return Decision(estimate.applied, Status.FAILED, "the estimate does not hold r, v and d for each pump")
        r, v, d = np.split(estimate.extra, 3, axis=-1)
        goal, steady = self._goal(reference.value.tobytes(), reference.value.shape)
        Br, fr = self._levels.acceleration(estimate.state)
        wanted = (self.settings.level_gain * (goal - r) - self.settings.speed_gain * v - d) / self.period**2 - fr
        # Damping toward the steady input, and not toward zero, leaves no offset where Br is ill-conditioned.
        wanted = wanted - matvec(Br, steady - self._levels.rest)
        transposed = np.ascontiguousarray(np.swapaxes(Br, -1, -2))
        normal = self._damped(transposed @ Br)
        inputs: Array = steady + np.linalg.solve(normal, matvec(transposed, wanted)[..., None])[..., 0]
        return inputs

    def _damped(self, normal: Array) -> Array:
        """Br' Br with the damping added to its diagonal."""
        trace = np.trace(normal, axis1=-2, axis2=-1)[..., None, None]
        damped: Array = normal + self.settings.damping * trace * np.eye(normal.shape[-1])
        return damped

    def report(self) -> dict[str, Any]:
        Br, fr = self._levels.acceleration(self.rig.nearest_point.state)
        return {"Kr": self.settings.level_gain, "Kv": self.settings.speed_gain, "F": self._levels.F, "Br": Br, "fr": fr}

    def instability(self, estimator: Estimator, delay: float) -> str | None:
        if not isinstance(estimator, Emc):
            return None
        return unstable(self._spectral_radius(estimator, delay), delay, self.remedy)

    def report_with(self, estimator: Estimator, delay: float) -> dict[str, Any]:
        if not isinstance(estimator, Emc):
            return self.report()
        radius = self._spectral_radius(estimator, delay)
        warning = unstable(radius, delay, self.remedy)
        return self.report() | {"spectral_radius": radius, "warnings": [warning] if warning else []}

    def _spectral_radius(self, estimator: Emc, delay: float) -> float:
        """The largest magnitude of a pole of the loop at the operating point."""
        model = self.rig.linearise(self.rig.nearest_point)
        plant = sampled_with_delay(model, self.period, delay)
        return ClosedLoop(plant, self._with_predictors(model, estimator)).spectral_radius

    def _with_predictors(self, model: LinearModel, estimator: Emc) -> System:
        """The law and both kinds of predictor, linearised, from (set points, readings) to the inputs.

        The set points are left without effect, since only the poles are wanted. The symbols are those of
        `estimators/emc.py`, and each holds the matrix that gives its signal from the state and the inputs.
        """
        T = self.period
        F = self._levels.F
        Br = T**2 * F @ model.A @ model.B
        Ar = T**2 * F @ model.A @ model.A
        lu, ld, ls = level_gains(estimator.settings.eigenvalues)
        b, Lu, Ld, Ls, Nu = combined_gains(estimator.settings.combined_eigenvalues)
        tanks, pumps = model.B.shape
        sizes = [tanks] * 3 + [pumps] * 5
        h, d, s, r, v, dr, sr, xe, _, readings = selectors(*sizes, len(model.C), len(model.Cs))

        wanted = -self.settings.level_gain * r - self.settings.speed_gain * v - dr - Ar @ h
        q = np.linalg.solve(self._damped(Br.T @ Br), Br.T) @ wanted

        measured = model.Cs.T @ model.Cs
        e = model.Cs.T @ readings - measured @ h
        predicted = h
        for _ in range(estimator.euler_steps):
            predicted = predicted + (T * (model.A @ predicted + model.B @ q) + d + lu * e) / estimator.euler_steps
        next_levels = [predicted, measured @ (d + s) + ld * e, measured @ s + ls * e]

        er = F @ (h + e) - r
        next_speed = v + Br @ q + Ar @ h + dr + Lu * er + Nu * xe
        next_combined = [r + v, next_speed, dr + sr + Ld * er, sr + Ls * er, (1 - b) * xe + er]

        A, B = np.hsplit(np.vstack(next_levels + next_combined), [sum(sizes)])
        C, D = np.hsplit(q, [sum(sizes)])
        return System(A, B, C, D)
