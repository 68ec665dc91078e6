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
from tank_control.errors import InputError
from tank_control.estimators.emc import COMBINED, FASTEST_COMBINED_PACE
from tank_control.plants.combined import CombinedLevels
from tank_control.plants.rig import Rig
from tank_control.plants.scales import pace
from tank_control.plants.targets import Targets
from tank_control.settings import setting
from tank_control.signals import DisturbanceKind, Estimate, Reference, Status

_DAMPING = 1e-6  # of the trace of Br' Br: Br is singular at some levels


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


class EmcB(Controller):
    """Embedded Model Control of a quadruple tank's combined levels, at either phase. Each level keeps an offset."""

    Settings = EmcBSettings
    batched = True

    def __init__(self, rig: Rig, settings: EmcBSettings, period: float) -> None:
        settings = settings.derive(level_gain=(0.02 * min(pace(rig, period), FASTEST_COMBINED_PACE)) ** 2)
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
        self._goal = lru_cache(maxsize=1)(self._combined_goal)

    @classmethod
    def needs(cls, rig: Rig, settings: Any) -> dict[str, Any]:
        return {"type": "emc"}

    def refusal(self, kind: DisturbanceKind, extra_kind: str) -> str:
        return "" if extra_kind == COMBINED else 'it needs the combined levels, from "emc" with estimator.combined on'

    def _combined_goal(self, set_points: bytes, shape: tuple[int, ...]) -> Array:
        return self._levels.of(self._targets.unlimited(np.frombuffer(set_points).reshape(shape)).state)

    def step(self, estimate: Estimate, reference: Reference) -> Array | Decision:
        pumps = len(self.rig.inputs)
        if estimate.extra.shape[-1] != 3 * pumps:
            return Decision(estimate.applied, Status.FAILED, "the estimate does not hold r, v and d for each pump")
        r, v, d = (estimate.extra[..., at * pumps : (at + 1) * pumps] for at in range(3))
        goal = self._goal(reference.value.tobytes(), reference.value.shape)
        Br, fr = self._levels.acceleration(estimate.state)
        wanted = (self.settings.level_gain * (goal - r) - self.settings.speed_gain * v - d) / self.period**2 - fr
        transposed = np.ascontiguousarray(np.swapaxes(Br, -1, -2))
        normal = transposed @ Br
        normal = normal + _DAMPING * np.trace(normal, axis1=-2, axis2=-1)[..., None, None] * np.eye(pumps)
        inputs: Array = self._levels.rest + np.linalg.solve(normal, matvec(transposed, wanted)[..., None])[..., 0]
        return inputs

    def report(self) -> dict[str, Any]:
        Kr, Kv = self.settings.level_gain, self.settings.speed_gain
        Br, fr = self._levels.acceleration(self.rig.nearest_point.state)
        poles = 1 + np.roots([1, Kv, Kr]).astype(complex)
        unstable = f"The combined levels' poles reach {np.abs(poles).max():.4g}. Set speed_gain above level_gain."
        return {
            "Kr": Kr, "Kv": Kv, "F": self._levels.F, "Br": Br, "fr": fr,
            "warnings": [unstable] if np.abs(poles).max() >= 1 else [],
        }  # fmt: skip
