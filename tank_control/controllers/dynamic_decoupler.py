"""The dynamic decoupler: internal model control with the whole inverse of the rig."""

from typing import Any, Literal

import numpy as np

from tank_control.arrays import Array, clip, matvec
from tank_control.controllers.base import Controller, ControllerSettings, LinearLaw
from tank_control.controllers.parts.lags import strongest_lags
from tank_control.controllers.parts.law_inputs import law_inputs
from tank_control.controllers.parts.requirements import (
    refuse,
    require_independent_outputs,
    require_measured_outputs,
    slowest_unstable_zero,
)
from tank_control.controllers.parts.robustness import SLOWER, RobustnessCheck
from tank_control.linear.model import LinearModel
from tank_control.linear.structure import integrates, on_the_way, restricted
from tank_control.linear.systems import System
from tank_control.plants.rig import Rig
from tank_control.settings import Numbers, setting
from tank_control.signals import DisturbanceKind, Estimate, Reference


class DynamicDecouplerSettings(ControllerSettings):
    lambda_: Numbers | None = setting(
        None,
        "Time constant with which each level follows its set point. Default: about a third of its tank's.",
        unit="s",
        per="output",
        ge=1e-6,
        le=1e12,
    )
    form: Literal["sampled", "continuous"] = setting("sampled", "The model that the gains are worked out for.")


class DynamicDecoupler(Controller):
    """Makes each level follow its own set point as 1 / (lambda s + 1), and ignore the others. For minimum phase only.

    K(s) = G(s)^-1 diag(1 / (lambda s)) is realised as du = Ke e - Kx xm, around a model xm of the rig that is fed
    the clipped input, so that nothing winds up. Sampled, Ke = (C Bd)^-1 diag(1 - exp(-period / lambda)) and
    Kx = (C Bd)^-1 C (Ad - I). Continuous, Ke = (C B)^-1 diag(1 / lambda) and Kx = (C B)^-1 C A.
    """

    Settings = DynamicDecouplerSettings
    remedy = "Raise controller.lambda, or shorten the period."
    batched = True

    def __init__(self, rig: Rig, settings: DynamicDecouplerSettings, period: float) -> None:
        super().__init__(rig, settings, period)
        require_measured_outputs(rig, "dynamic_decoupler")
        whole = rig.linearise()
        require_independent_outputs(rig, whole)
        self._model = model = restricted(whole, on_the_way(whole))
        self._require_inverse(model)
        self._sampled = model.sampled(period)
        self._steady = np.asarray(
            np.linalg.solve(-model.A, model.B), dtype=float
        )  # the model's state for a constant input
        check = RobustnessCheck(whole, period, rig.delay)
        if settings.lambda_ is None:
            usual = np.array([lag.usual_lambda(period) for lag in strongest_lags(rig, whole)])
            lambdas, verdict = check.first_passing((usual * factor for factor in SLOWER), self._law)
            if verdict.decay <= 0:
                raise refuse("the rig's inverse is too sensitive to errors at this period. Use lqi or mpc.")
        else:
            lambdas = np.full(len(rig.outputs), settings.lambda_, dtype=float)
        self._lambdas = lambdas
        self.Ke, self.Kx = self._gains(lambdas)
        self.settings = settings.derive(lambda_=lambdas)

    def _require_inverse(self, model: LinearModel) -> None:
        rig = self.rig
        direct = model.C @ model.B * self.rig.input_range
        if len(rig.inputs) > len(rig.outputs):
            raise refuse("a rig with spare pumps has no single inverse. Use static_decoupler, lqi or mpc.")
        if (zero := slowest_unstable_zero(model)) is not None:
            raise refuse(
                f"the rig has a right-half-plane zero at {zero.real:+.3g} 1/s, which would become an unstable pole of "
                "the controller. Use static_decoupler, lqi or mpc."
            )
        if np.linalg.matrix_rank(direct, tol=1e-9 * np.abs(direct).max()) < len(direct):
            other = "cascade_pi, pi" if len(direct) == 1 else "static_decoupler"
            raise refuse(
                "the pumps do not feed each controlled tank directly and independently, so the inverse would need "
                f"derivatives of the levels. Use {other}, lqi or mpc."
            )
        if integrates(model):
            raise refuse(
                "a tank has no drain, and cancelling its integrator would leave an offset. Use pi, lqi or mpc."
            )

    def _gains(self, lambdas: Array) -> tuple[Array, Array]:
        if self.settings.form == "continuous":
            model = self._model
            closing = 1 / lambdas
            drift = self._model.A
        else:
            model = self._sampled
            closing = -np.expm1(-self.period / lambdas)
            drift = model.A - np.eye(len(model.A))
        inverse = np.linalg.inv(model.C @ model.B)
        return inverse * closing, inverse @ model.C @ drift

    def start(self, estimate: Estimate, reference: Reference) -> None:
        self._state = np.zeros(len(self._model.A))
        self._input: Array | None = None

    def step(self, estimate: Estimate, reference: Reference) -> Array:
        rig = self.rig
        model = self._sampled
        if self._input is not None:
            # Not `applied` throughout: its rounding would cancel small corrections, and leave an offset.
            acted = clip(np.where(estimate.limited, estimate.applied, self._input), rig.effective_min, rig.input_max)
            self._state = matvec(model.A, self._state) + matvec(model.B, acted - model.input)
        error = reference.value - self.outputs(estimate)
        self._input = model.input + matvec(self.Ke, error) - matvec(self.Kx, self._state)
        return self._input

    def absorb(self, offset: Array) -> bool:
        if self._input is not None:
            self._state = self._state + matvec(self._steady, offset)
            self._input = self._input + offset
        return True

    def report(self) -> dict[str, Any]:
        return {"Ke": self.Ke, "Kx": self.Kx}

    def continuous(self) -> System:
        model = self._model
        inverse = np.linalg.inv(model.C @ model.B)
        Ke = inverse / self._lambdas
        Kx = inverse @ model.C @ model.A
        return System(model.A - model.B @ Kx, model.B @ Ke, -Kx, Ke)

    def _law(self, lambdas: Array, kind: DisturbanceKind = DisturbanceKind.NONE) -> LinearLaw:
        Ke, Kx = self._gains(lambdas)
        model = self._sampled
        direct = Ke @ law_inputs(self.rig, kind).error
        return LinearLaw(model.A - model.B @ Kx, model.B @ direct, -Kx, direct)

    def linear(self, kind: DisturbanceKind) -> LinearLaw:
        return self._law(self._lambdas, kind)
