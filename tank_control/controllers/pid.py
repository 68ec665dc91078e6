"""Decentralised PID in parallel form, with gains of your own."""

from typing import Any

import numpy as np

from tank_control.arrays import Array, matvec
from tank_control.controllers.base import Controller, LinearLaw
from tank_control.controllers.parts.integrator import AntiWindupSettings, Integrator
from tank_control.controllers.parts.law_inputs import law_inputs
from tank_control.controllers.parts.pairing import PairedSettings, Pairing
from tank_control.controllers.parts.requirements import require_measured_outputs
from tank_control.controllers.pi import PI, PISettings
from tank_control.linear.systems import System, selectors
from tank_control.plants.rig import Rig
from tank_control.settings import Numbers, setting
from tank_control.signals import DisturbanceKind, Estimate, Reference

_FILTER_RATIO = 10  # N, the derivative time over the filter's
_LARGEST = 1e18


def _gain(description: str, unit: str) -> Any:
    return setting(None, description, unit=unit, per="output", ge=-_LARGEST, le=_LARGEST)


class PIDSettings(PairedSettings, AntiWindupSettings):
    kp: Numbers | None = _gain("Proportional gain. Default: 0, or that of pi if no gain is given.", "input/difference")
    ki: Numbers | None = _gain("Integral gain. Default: 0, or that of pi if no gain is given.", "input/difference/s")
    kd: Numbers | None = _gain("Derivative gain. Default: 0.", "input*s/difference")
    filter_time: Numbers | None = setting(
        None,
        "Time constant of the derivative's filter; 0 for none. Default: a tenth of kd / kp.",
        unit="s",
        per="output",
        ge=0,
        le=1e12,
    )
    setpoint_weight: Numbers = setting(
        1.0, "The share of a set point's change that the proportional term sees.", per="output", ge=0, le=10
    )


class PID(Controller):
    """One PID loop for each controlled level, with the derivative on the filtered measurement.

    In deviations from the operating point, with b the set-point weight and Tf the filter's time constant:

        u = kp (b r - y) + ki (r - y) / s - kd s y / (Tf s + 1)

    The integral is sampled by forward differences, as in `pi`, and the derivative by backward differences.
    """

    Settings = PIDSettings
    remedy = "Check the gains' signs and units, lower them, or shorten the period."
    batched = True

    def __init__(self, rig: Rig, settings: PIDSettings, period: float) -> None:
        require_measured_outputs(rig, "pid")
        model = rig.linearise()
        self._bias = model.input
        pairing = Pairing(rig, model)
        if settings.kp is None and settings.ki is None and settings.kd is None:
            settings = _tuned_as_pi(rig, settings, period)
        inputs = pairing.candidates(settings.pairing)[0]
        settings = settings.derive(pairing=[rig.inputs[at] for at in inputs], kp=0.0, ki=0.0, kd=0.0)

        def each_loop(numbers: Numbers | None) -> Array:
            return np.full(len(inputs), numbers, dtype=float)

        kp = each_loop(settings.kp)
        kd = each_loop(settings.kd)
        derivative_time = np.abs(np.divide(kd, kp, out=np.zeros(len(kp)), where=kp != 0))
        super().__init__(rig, settings.derive(filter_time=derivative_time / _FILTER_RATIO), period)
        self.Kp = pairing.matrix(inputs, kp)
        self.Ki = pairing.matrix(inputs, each_loop(settings.ki))
        self.Kd = pairing.matrix(inputs, kd)
        self._weight = each_loop(settings.setpoint_weight)
        self._filter_time = each_loop(self.settings.filter_time)
        self._integrator = Integrator(rig.effective_min, rig.input_max, anti_windup=settings.anti_windup)

    def start(self, estimate: Estimate, reference: Reference) -> None:
        self._integrator.reset()
        self._filtered = self.outputs(estimate)

    def step(self, estimate: Estimate, reference: Reference) -> Array:
        measured = self.outputs(estimate)
        error = reference.value - measured
        weighted_error = error - (1 - self._weight) * (reference.value - self.rig.set_point)
        rate = (measured - self._filtered) / (self._filter_time + self.period)
        self._filtered = self._filtered + self.period * rate
        direct = self._bias + matvec(self.Kp, weighted_error) - matvec(self.Kd, rate)
        return self._integrator.step(direct, self.period * matvec(self.Ki, error), estimate.limited)

    def absorb(self, offset: Array) -> bool:
        if not self.Ki.any(axis=0).all():  # a loop with no integral action would keep the offset for ever
            return False
        self._integrator.shift(offset)
        return True

    def report(self) -> dict[str, Any]:
        return {"Kp": self.Kp, "Ki": self.Ki, "Kd": self.Kd}

    def continuous(self) -> System:
        # An unfiltered derivative has no state-space form, so it is shown with the lag that sampling gives it.
        lag = np.where(self._filter_time > 0, self._filter_time, self.period)
        loops = np.eye(len(lag))
        A = np.diag(np.append(0 * lag, -1 / lag))
        C = np.hstack([self.Ki, -self.Kd / lag])
        return System(A, np.vstack([loops, loops / lag]), C, self.Kp + self.Kd / lag)

    def linear(self, kind: DisturbanceKind) -> LinearLaw:
        picks = law_inputs(self.rig, kind)
        integrated = self.Ki.any(axis=0)
        loops = len(self.rig.outputs)
        # Each signal is the matrix that gives it from the law's state and its inputs.
        integral, filtered, given = selectors(int(integrated.sum()), loops, picks.error.shape[1])
        set_point = picks.wanted @ given
        measured = set_point - picks.error @ given
        rate = (measured - filtered) / (self._filter_time + self.period)[:, None]
        next_integral = integral + self.period * (set_point - measured)[integrated]
        weighted_error = self._weight[:, None] * set_point - measured
        command = self.Kp @ weighted_error + self.Ki[:, integrated] @ integral - self.Kd @ rate
        size = len(integral) + loops
        A, B = np.hsplit(np.vstack([next_integral, filtered + self.period * rate]), [size])
        C, D = np.hsplit(command, [size])
        return LinearLaw(A, B, C, D)


def _tuned_as_pi(rig: Rig, settings: PIDSettings, period: float) -> PIDSettings:
    """The settings with the pairing and the gains that `pi` derives."""
    pi = PI(rig, PISettings.parse({"pairing": settings.pairing}, rig), period)
    return settings.derive(pairing=pi.settings.pairing, kp=pi.Kp.sum(axis=0), ki=pi.Ki.sum(axis=0))
