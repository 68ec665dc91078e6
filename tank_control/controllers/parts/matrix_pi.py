"""The law that decentralised PI and the steady-state decoupler share."""

from typing import Any

import numpy as np

from tank_control.arrays import Array, clip, matvec
from tank_control.controllers.base import Controller, ControllerSettings, LinearLaw
from tank_control.controllers.parts.integrator import AntiWindupSettings, Integrator
from tank_control.controllers.parts.law_inputs import law_inputs
from tank_control.controllers.parts.requirements import (
    keeps_overshoot,
    require_independent_outputs,
    require_measured_outputs,
)
from tank_control.linear.structure import spare_moves, steady_gains
from tank_control.linear.systems import System
from tank_control.plants.rig import Rig
from tank_control.settings import setting
from tank_control.signals import DisturbanceKind, Estimate, Reference

_RESERVE = 0.1  # of an input's range: spare pumps step in to keep so much free


class FeedforwardSettings(ControllerSettings):
    feedforward: bool = setting(False, "Add the input that holds the set point, by the square-root law.")


class MatrixPISettings(FeedforwardSettings, AntiWindupSettings):
    reference_filter: bool | None = setting(
        None,
        "Lag the set point that the PI sees by each loop's integral time, so that it does not overshoot. "
        "Default: only where water has no way out.",
    )


def feedforward_gain(rig: Rig) -> Array:
    """Kff, the steady input's derivative by the square roots of the controlled levels. With no pipes it is constant."""
    point = rig.operating_point
    _, by_root, by_input = rig.net_inflow(rig.coordinates(point.state), point.input)
    gains = steady_gains(by_root, by_input, np.eye(len(rig.states))[rig.output_index], rig.input_range)
    return np.zeros((len(rig.inputs), len(rig.outputs))) if gains is None else gains[1]


def levels_per_root(rig: Rig, state: Array) -> Array:
    """The derivative of each level by its square root, which is never quite 0; 1 for a temperature."""
    roots = rig.coordinates(state)
    return (rig.levels(roots + 1e-4) - rig.levels(roots - 1e-4)) / 2e-4


class MatrixPI(Controller):
    """v = bias + Kp e + I, with I+ = I + period Ki e. A subclass chooses the gains and calls `_use`.

    The bias is the operating input, plus Kff (sqrt(r) - sqrt(r0)) with feedforward. Where there are spare
    pumps, the integral also moves flow away from one that nears a limit, in a way that leaves the levels steady.
    """

    batched = True

    def __init__(self, rig: Rig, settings: Any, period: float, design: str) -> None:
        super().__init__(rig, settings, period)
        require_measured_outputs(rig, design)
        self.model = rig.linearise()
        require_independent_outputs(rig, self.model)
        self.settings = settings.derive(reference_filter=keeps_overshoot(self.model))
        self.Kff = feedforward_gain(rig)
        self._roots = rig.coordinates(rig.set_point, rig.output_index)
        self._integrator = Integrator(rig.effective_min, rig.input_max, anti_windup=settings.anti_windup)

    def _use(self, Kp: Array, Ki: Array, filter_times: Array, response_time: float) -> None:
        self.Kp = Kp
        self.Ki = Ki
        self._follow = -np.expm1(-self.period / filter_times)
        rig = self.rig
        ranges = self.rig.input_range
        moves = spare_moves(self.model, ranges) if len(rig.inputs) > len(rig.outputs) else None
        rate = self.period / (2 * max(response_time, 3 * self.period))
        self._relief = None if moves is None else rate * ranges[:, None] * (moves @ moves.T) / ranges
        self._comfort = (
            np.minimum(rig.effective_min + _RESERVE * ranges, self.model.input),
            np.maximum(rig.input_max - _RESERVE * ranges, self.model.input),
        )

    def start(self, estimate: Estimate, reference: Reference) -> None:
        self._integrator.reset()
        self._filtered = self.outputs(estimate)

    def step(self, estimate: Estimate, reference: Reference) -> Array:
        rig = self.rig
        wanted = reference.value
        bias = self.model.input
        if self.settings.feedforward:
            bias = bias + matvec(self.Kff, rig.coordinates(wanted, rig.output_index) - self._roots)
        if self.settings.reference_filter:
            filtered = self._filtered
            self._filtered = filtered + self._follow * (wanted - filtered)
            wanted = filtered
        error = wanted - self.outputs(estimate)
        increment = self.period * matvec(self.Ki, error)
        if self._relief is not None:
            last = clip(estimate.applied, rig.effective_min, rig.input_max)
            strain = np.where(estimate.limited, 0.0, last - clip(last, *self._comfort))
            increment = increment - matvec(self._relief, strain)
        return self._integrator.step(bias + matvec(self.Kp, error), increment, estimate.limited)

    def absorb(self, offset: Array) -> bool:
        self._integrator.shift(offset)
        return True

    def report(self) -> dict[str, Any]:
        return {"Kp": self.Kp, "Ki": self.Ki} | ({"Kff": self.Kff} if self.settings.feedforward else {})

    def continuous(self) -> System:
        loops = len(self.rig.outputs)
        return System(np.zeros((loops, loops)), np.eye(loops), self.Ki, self.Kp)

    def feedback(self, Kp: Array, Ki: Array, kind: DisturbanceKind = DisturbanceKind.NONE) -> LinearLaw:
        """The law with no feedforward or filter."""
        picks = law_inputs(self.rig, kind)
        used = Ki.any(axis=0)  # a loop with no integral gain has no integrator
        error = picks.error
        return LinearLaw(np.eye(used.sum()), self.period * error[used], Ki[:, used], Kp @ error)

    def linear(self, kind: DisturbanceKind) -> LinearLaw:
        law = self.feedback(self.Kp, self.Ki, kind)
        outputs = len(self.rig.outputs)
        wanted = law_inputs(self.rig, kind).wanted
        if self.settings.reference_filter:
            law = LinearLaw(
                np.block([[law.A, law.B[:, :outputs]], [np.zeros((outputs, len(law.A))), np.diag(1 - self._follow)]]),
                np.vstack([law.B - law.B[:, :outputs] @ wanted, self._follow[:, None] * wanted]),
                np.hstack([law.C, self.Kp]),
                law.D - self.Kp @ wanted,
            )
        if self.settings.feedforward:
            slopes = levels_per_root(self.rig, self.model.state)[self.rig.output_index]
            law = LinearLaw(law.A, law.B, law.C, law.D + self.Kff / slopes @ wanted)
        return law
