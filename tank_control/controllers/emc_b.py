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
from tank_control.controllers.parts.emc_tuning import LONGEST_DELAY, unstable
from tank_control.errors import InputError
from tank_control.estimators.base import Estimator
from tank_control.estimators.emc import COMBINED, Emc, combined_gains, level_gains
from tank_control.plants.combined import CombinedLevels
from tank_control.plants.rig import Rig
from tank_control.plants.scales import pace
from tank_control.plants.targets import Targets
from tank_control.settings import setting
from tank_control.signals import DisturbanceKind, Estimate, Reference, Status

_FASTEST_PACE = 2.0
# Shares of the trace of Br' Br. Inverting a direction that is weaker than the second takes so much gain that a period
# of delay, or a small error in the model, makes the loop unstable.
_LEAST_DAMPING, _WEAKEST = 1e-6, 0.045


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
        self.settings = self.settings.derive(damping=max(round(_WEAKEST - weakest, 3), _LEAST_DAMPING))
        self._goal = lru_cache(maxsize=1)(self._combined_goal)

    @classmethod
    def needs(cls, rig: Rig, settings: Any) -> dict[str, Any]:
        return {"type": "emc"}

    def refusal(self, kind: DisturbanceKind, extra_kind: str) -> str:
        return "" if extra_kind == COMBINED else 'it needs the combined levels, from "emc" with estimator.combined on'

    def _combined_goal(self, set_points: bytes, shape: tuple[int, ...]) -> tuple[Array, Array]:
        steady = self._targets.unlimited(np.frombuffer(set_points).reshape(shape))
        return self._levels.of(steady.state), steady.input

    def step(self, estimate: Estimate, reference: Reference) -> Array | Decision:
        pumps = len(self.rig.inputs)
        if estimate.extra.shape[-1] != 3 * pumps:
            return Decision(estimate.applied, Status.FAILED, "the estimate does not hold r, v and d for each pump")
        r, v, d = (estimate.extra[..., at * pumps : (at + 1) * pumps] for at in range(3))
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
        trace = np.trace(normal, axis1=-2, axis2=-1)[..., None, None]
        damped: Array = normal + self.settings.damping * trace * np.eye(normal.shape[-1])
        return damped

    def report(self) -> dict[str, Any]:
        Br, fr = self._levels.acceleration(self.rig.nearest_point.state)
        return {"Kr": self.settings.level_gain, "Kv": self.settings.speed_gain, "F": self._levels.F, "Br": Br, "fr": fr}

    def instability(self, estimator: Estimator, delay: float) -> str:
        mend = "Raise controller.damping, lower estimator.combined_eigenvalues, or choose nonlinear_mpc."
        return unstable(self._radius(estimator, delay) or 0.0, delay, mend)

    def report_with(self, estimator: Estimator, delay: float) -> dict[str, Any]:
        if (radius := self._radius(estimator, delay)) is None:
            return self.report()
        warning = self.instability(estimator, delay)
        return self.report() | {"spectral_radius": radius, "warnings": [warning] if warning else []}

    def _radius(self, estimator: Estimator, delay: float) -> float | None:
        """The largest magnitude of a pole at the operating point, where that can be worked out."""
        steps = round(delay / self.period)
        if not isinstance(estimator, Emc) or steps > LONGEST_DELAY:
            return None
        return float(np.abs(np.linalg.eigvals(self._closed_loop(estimator, steps))).max())

    def _closed_loop(self, estimator: Emc, delay: int) -> Array:
        """The transition matrix of the linearised plant, both kinds of predictor, the law, and the delay."""
        rig, T, F, Kr, Kv = self.rig, self.period, self._levels.F, self.settings.level_gain, self.settings.speed_gain
        m, n, model = len(rig.inputs), len(rig.states), rig.linearise(rig.nearest_point)
        plant, Br, Ar = model.sampled(T), T**2 * F @ model.A @ model.B, T**2 * F @ model.A @ model.A
        lu, ld, ls = level_gains(estimator.settings.eigenvalues)
        b, Lu, Ld, Ls, Nu = combined_gains(estimator.settings.combined_eigenvalues)
        # Each name holds the rows that pick its states.
        ends = np.cumsum([n] * 4 + [m] * 5)
        x, h, d, s, r, v, dr, sr, xe, sent = np.split(np.eye(ends[-1] + m * delay), ends)
        q = np.linalg.solve(self._damped(Br.T @ Br), Br.T) @ (-Kr * r - Kv * v - dr - Ar @ h)
        sent, seen = np.vstack([q, sent]), model.Cs.T @ model.Cs
        e, predicted = seen @ (x - h), h
        er = F @ (h + e) - r
        for _ in range(estimator.euler_steps):
            predicted = predicted + (T * (model.A @ predicted + model.B @ q) + d + lu * e) / estimator.euler_steps
        return np.vstack([
            plant.A @ x + plant.B @ sent[-m:], predicted, seen @ (d + s) + ld * e, seen @ s + ls * e,
            r + v, v + Br @ q + Ar @ h + dr + Lu * er + Nu * xe, dr + sr + Ld * er, sr + Ls * er, (1 - b) * xe + er,
            sent[:-m],
        ])  # fmt: skip
