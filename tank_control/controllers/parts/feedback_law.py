"""The law that `lqr`, `lqi` and `state_feedback` share. They differ in how they find its gains."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from tank_control.arrays import Array, matvec
from tank_control.controllers.base import Controller, ControllerSettings, LinearLaw, estimated_levels
from tank_control.controllers.parts.integrator import Integrator
from tank_control.controllers.parts.law_inputs import law_inputs
from tank_control.controllers.parts.requirements import require_independent_outputs, require_seen_outputs
from tank_control.plants.rig import Rig
from tank_control.settings import setting
from tank_control.signals import DisturbanceKind, Estimate, Reference


class FeedbackSettings(ControllerSettings):
    form: Literal["sampled", "continuous"] = setting("sampled", "The model that the gains are worked out for.")


@dataclass(frozen=True)
class Gains:
    """Of du = -L x - LI xI + Kr dr. LI is zero where there is no integral action."""

    L: Array
    LI: Array
    Kr: Array


class FeedbackLaw(Controller):
    """du = -L x - LI xI + Kr dr, with xI+ = xI + period (r - y). A subclass finds the gains and calls `use`.

    A level with a sensor is integrated as it is read, since its estimate is biased under a load. One with none is
    integrated as it is estimated.
    """

    batched = True

    def __init__(self, rig: Rig, settings: Any, period: float) -> None:
        super().__init__(rig, settings, period)
        self.model = rig.linearise()
        self.Mx, self.Mu = require_independent_outputs(rig, self.model)
        require_seen_outputs(rig, self.model)
        self.design_model = self.model if settings.form == "continuous" else self.model.sampled(period)

    @classmethod
    def needs(cls, rig: Rig, settings: Any) -> dict[str, Any]:
        return {"type": "passthrough" if len(rig.sensors) == len(rig.states) else "kalman"}

    def with_integrals(self) -> tuple[Array, Array]:
        """A and B of the design model with xI after its own states."""
        model = self.design_model
        outputs, states = model.C.shape
        if model.period:
            integrals = [-model.period * model.C, np.eye(outputs)]
        else:
            integrals = [-model.C, np.zeros((outputs, outputs))]
        A = np.block([[model.A, np.zeros((states, outputs))], integrals])
        return A, np.pad(model.B, ((0, outputs), (0, 0)))

    def gains_for(self, L: Array, LI: Array | None = None, *, prefilter: bool = True) -> Gains:
        """With Kr = Mu + L Mx, which makes the model's steady gain one: Mx dr and Mu dr hold the set point."""
        LI = np.zeros(self.Mu.shape) if LI is None else LI
        return Gains(L.copy(), LI.copy(), (self.Mu + L @ self.Mx) * prefilter)

    def use(self, gains: Gains, *, anti_windup: bool = True) -> None:
        """Run with these gains."""
        self.gains = gains
        self.L = gains.L
        self.LI = gains.LI
        self.Kr = gains.Kr
        self._integrates = bool(gains.LI.any())
        self._integrator = Integrator(self.rig.effective_min, self.rig.input_max, anti_windup=anti_windup)

    def start(self, estimate: Estimate, reference: Reference) -> None:
        self._integrator.reset()

    def proportional(self, estimate: Estimate, reference: Reference) -> Array:
        """u0 - L x + Kr dr."""
        deviation = estimated_levels(self.rig, estimate) - self.model.state
        set_point_change = reference.value - self.rig.set_point
        return self.model.input - matvec(self.gains.L, deviation) + matvec(self.gains.Kr, set_point_change)

    def step(self, estimate: Estimate, reference: Reference) -> Array:
        proportional = self.proportional(estimate, reference)
        if not self._integrates:
            return proportional
        increment = -self.period * matvec(self.gains.LI, reference.value - self.outputs(estimate))
        return self._integrator.step(proportional, increment, estimate.limited)

    def absorb(self, offset: Array) -> bool:
        if self._integrates:
            self._integrator.shift(offset)
        return self._integrates

    def law(self, gains: Gains, kind: DisturbanceKind = DisturbanceKind.NONE) -> LinearLaw:
        """`linear` for any gains."""
        picks = law_inputs(self.rig, kind)
        integrated = gains.LI.any(axis=0)
        direct = gains.Kr @ picks.wanted - gains.L @ picks.estimated
        return LinearLaw(
            np.eye(integrated.sum()), self.period * picks.error[integrated], -gains.LI[:, integrated], direct
        )

    def linear(self, kind: DisturbanceKind) -> LinearLaw:
        return self.law(self.gains, kind)
