"""Any linear controller of your own, such as a lead-lag or an H-infinity design."""

import numpy as np

from tank_control.arrays import Array, clip, matvec
from tank_control.controllers.base import Controller, LinearLaw
from tank_control.controllers.parts.law_inputs import law_inputs
from tank_control.controllers.parts.level_unit import read_level_unit
from tank_control.controllers.parts.requirements import require_measured_outputs
from tank_control.controllers.parts.system_settings import LinearSettings
from tank_control.errors import InputError
from tank_control.linear.riccati import kalman_gain
from tank_control.linear.systems import System, frequency_response, tustin
from tank_control.plants.rig import Rig
from tank_control.signals import DisturbanceKind, Estimate, Reference

_FEEDTHROUGH = 0.1  # of the controller's gain in the rig's band: the least D that anti-windup reckons with
_SLOW = 0.1  # over the rig's time scale: a slower mode acts as an integrator


class Linear(Controller):
    """Runs your own linear system on the errors: matrices, transfer functions, a MATLAB file or a python-control one.

    u = u0 + C z + D e and z+ = A z + B e + Kaw (the input that acted - u), from z = 0. The last term is the
    anti-windup, and is zero within the limits.
    """

    Settings = LinearSettings
    remedy = "Check the design's signs and its level_unit: it acts on e = reference - measured."
    batched = True

    def __init__(self, rig: Rig, settings: LinearSettings, period: float) -> None:
        super().__init__(rig, settings, period)
        require_measured_outputs(rig, "linear")
        self._bias = rig.operating_point.input
        given = settings.system(rig)
        scale = read_level_unit(settings.level_unit, rig).scale
        self._given = System(given.A, scale * given.B, given.C, scale * given.D)
        self.system = self._sampled()
        self._tracking = self._anti_windup_gain() if settings.anti_windup else np.zeros(self.system.C.T.shape)

    def _sampled(self) -> System:
        own_period = self.settings.period
        if own_period:
            if abs(own_period - self.period) > 1e-6 * self.period:
                raise InputError(
                    f"is {own_period:g} s, but the experiment's period is {self.period:g} s. Make them equal, or give "
                    "the continuous design.",
                    key="period",
                )
            return self._given
        if np.isclose(np.linalg.eigvals(self._given.A), 2 / self.period).any():
            cause = f"has a pole at 2 / period = {2 / self.period:g} 1/s, where Tustin's rule fails. Change the period."
            raise InputError(cause)
        return tustin(self._given, self.period)

    def _anti_windup_gain(self) -> Array:
        """Kaw, as the gain of a Kalman predictor of z from the input, for errors that are white noise.

        Where the controller has a stable inverse, that is close to Hanus's conditioning technique, Kaw = B / D. Unlike
        that, it keeps A - Kaw C stable for any controller.
        """
        A = self.system.A
        C = self.system.C
        if not len(A):
            return np.zeros(C.T.shape)
        spans = self.rig.span[self.rig.output_index]
        B = self.system.B * spans
        D = self.system.D * spans
        in_band = np.exp([1j * min(4 * self.period / self.rig.time_scale, 1.0)])
        sizes = np.linalg.norm(frequency_response(System(A, B, C, D), in_band)[0], axis=1)
        V = D @ D.T + np.diag((_FEEDTHROUGH * np.where(sizes > 0, sizes, self.rig.input_range)) ** 2)
        # The same errors drive z and the input, so the part of z's noise that the input shows is taken out first.
        direct = np.linalg.solve(V, D @ B.T).T
        rest = A - direct @ C
        correction, _ = kalman_gain(rest, C, B @ B.T - direct @ D @ B.T, V)
        gain: Array = direct + rest @ correction
        return gain

    def start(self, estimate: Estimate, reference: Reference) -> None:
        self._input: Array | None = None
        self._state = np.zeros(len(self.system.A))
        if estimate.step and len(self.system.A):
            self._state = self._bumpless_state(reference.value - self.outputs(estimate), estimate.applied)

    def _bumpless_state(self, error: Array, applied: Array) -> Array:
        """z with its fast modes at rest for this error, and its integrators charged to give the applied input."""
        system = self.system
        threshold = _SLOW * self.period / self.rig.time_scale
        poles, modes = np.linalg.eig(system.A)
        slow = modes[:, np.abs(poles - 1) < threshold]
        leaky = (1 + threshold / 10) * np.eye(len(poles)) - system.A
        state = matvec(np.linalg.lstsq(leaky, system.B, rcond=None)[0].astype(float), error)
        if not slow.size:
            return state
        integrators = np.hstack([slow.real, slow.imag])
        ranges = self.rig.input_range
        charging = integrators @ np.linalg.pinv(system.C @ integrators / ranges[:, None], rcond=1e-7) / ranges
        return state + matvec(charging, applied - self._command(state, error))

    def _command(self, state: Array, error: Array) -> Array:
        return self._bias + matvec(self.system.C, state) + matvec(self.system.D, error)

    def step(self, estimate: Estimate, reference: Reference) -> Array:
        rig = self.rig
        if self._input is not None:
            # `applied` counts only where the plant overrode the input: its rounding and delay are no saturation.
            acted = clip(np.where(estimate.limited, estimate.applied, self._input), rig.effective_min, rig.input_max)
            self._state = self._state + matvec(self._tracking, acted - self._input)
        error = reference.value - self.outputs(estimate)
        self._input = self._command(self._state, error)
        self._state = matvec(self.system.A, self._state) + matvec(self.system.B, error)
        return self._input

    def report(self) -> dict[str, Array]:
        system = self.system
        if not len(system.A):
            return {"Dd": system.D}
        return {"Ad": system.A, "Bd": system.B, "Cd": system.C, "Dd": system.D, "Kaw": self._tracking}

    def continuous(self) -> System | None:
        return None if self.settings.period else self._given

    def linear(self, kind: DisturbanceKind) -> LinearLaw:
        system = self.system
        error = law_inputs(self.rig, kind).error
        return LinearLaw(system.A, system.B @ error, system.C, system.D @ error)
