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
from tank_control.controllers.base import Controller, ControllerSettings, Decision, LinearLaw
from tank_control.controllers.parts.closing import close_loop
from tank_control.controllers.parts.emc_tuning import unstable
from tank_control.controllers.parts.law_inputs import law_inputs
from tank_control.controllers.parts.requirements import require_independent_outputs
from tank_control.errors import InputError
from tank_control.estimators.base import Estimator
from tank_control.estimators.delay_line import delay_steps
from tank_control.estimators.emc import COMBINED, Emc, combined_gains
from tank_control.linear.delays import delay_line
from tank_control.linear.systems import selectors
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

    def report_with(self, estimator: Estimator, delay: float) -> dict[str, Any]:
        loop = close_loop(estimator, self, delay)
        if loop is None:
            return self.report()
        warning = unstable(loop.spectral_radius, delay, self.remedy)
        return self.report() | {"spectral_radius": loop.spectral_radius, "warnings": [warning] if warning else []}

    def instability(self, estimator: Estimator, delay: float) -> str | None:
        loop = close_loop(estimator, self, delay)
        return None if loop is None else unstable(loop.spectral_radius, delay, self.remedy)

    def linear_with(self, estimator: Estimator) -> LinearLaw | None:
        """The law with the combined predictors as its state. The symbols are those of `estimators/emc.py`."""
        if not isinstance(estimator, Emc):
            return None
        rig = self.rig
        model = rig.linearise(rig.nearest_point)
        Mx, Mu = require_independent_outputs(rig, model)
        F = self._levels.F
        Br = self.period**2 * F @ model.A @ model.B
        Ar = self.period**2 * F @ model.A @ model.A
        b, Lu, Ld, Ls, Nu = combined_gains(estimator.settings.combined_eigenvalues)
        line = delay_line(delay_steps(rig, self.period), len(rig.inputs))
        picks = law_inputs(rig, estimator.kind)

        # Each signal is the matrix that gives it from the law's state and its inputs.
        sizes = [len(rig.inputs)] * 5 + [len(line.A)]
        r, v, d, s, xe, waiting, given = selectors(*sizes, picks.wanted.shape[1])
        set_points = picks.wanted @ given
        h = picks.estimated @ given
        steady = Mu @ set_points
        wanted = self.settings.level_gain * (F @ Mx @ set_points - r) - self.settings.speed_gain * v - d - Ar @ h
        q = steady + np.linalg.solve(self._damped(Br.T @ Br), Br.T) @ (wanted - Br @ steady)

        e = F @ picks.levels @ given - r
        next_v = v + Br @ (line.C @ waiting + line.D @ q) + Ar @ h + d + Lu * e + Nu * xe
        transition = [r + v, next_v, d + s + Ld * e, s + Ls * e, (1 - b) * xe + e, line.A @ waiting + line.B @ q]
        return LinearLaw(*np.hsplit(np.vstack(transition), [sum(sizes)]), *np.hsplit(q, [sum(sizes)]))
