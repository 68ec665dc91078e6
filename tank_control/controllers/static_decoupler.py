"""The steady-state decoupler: a matrix PI with the inverse of the steady gain next to the plant."""

import math
from dataclasses import replace

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.controllers.parts.lags import strongest_lags
from tank_control.controllers.parts.matrix_pi import MatrixPI, MatrixPISettings
from tank_control.controllers.parts.requirements import refuse, require_independent_outputs, slowest_unstable_zero
from tank_control.controllers.parts.robustness import SLOWER, RobustnessCheck
from tank_control.linear.structure import integrates
from tank_control.plants.rig import Rig
from tank_control.settings import Numbers, setting

_ZERO_TIMES = 5.5  # lambda is at least so many times the time constant of a right-half-plane zero


class StaticDecouplerSettings(MatrixPISettings):
    lambda_: Numbers | None = setting(
        None,
        "Time constant that each level is tuned to have. Default: as for pi, and at least 5.5 times that of a "
        "right-half-plane zero.",
        unit="s",
        per="output",
        ge=1e-6,
        le=1e12,
    )


class StaticDecoupler(MatrixPI):
    """A matrix PI that undoes the steady coupling between the levels. If slow, it suits a non-minimum-phase rig too.

    Kp = G0^-1 diag(T / lambda) and Ki = G0^-1 diag(1 / lambda), with G0 the steady gain and T the tanks' time
    constants.
    """

    Settings = StaticDecouplerSettings
    remedy = "Raise controller.lambda."

    def __init__(self, rig: Rig, settings: StaticDecouplerSettings, period: float) -> None:
        super().__init__(rig, settings, period, "static_decoupler")
        self._lags = strongest_lags(rig, self.model)
        self._leaks = self._integrating()
        check = RobustnessCheck(self.model, period, rig.delay)
        if settings.lambda_ is None:
            slower = (self._usual_lambdas() * factor for factor in SLOWER)
            lambdas, verdict = check.first_passing(slower, lambda values: self.feedback(*self._gains(values)))
            if verdict.decay <= 0:
                raise refuse("the levels are too strongly coupled for a steady-state decoupler. Use lqi or mpc.")
        else:
            lambdas = np.full(len(rig.outputs), settings.lambda_, dtype=float)
        Kp, Ki = self._gains(lambdas)
        self._use(Kp, Ki, self._times(lambdas), lambdas.max())
        self.settings = self.settings.derive(lambda_=lambdas)

    def _usual_lambdas(self) -> Array:
        lambdas: Array = np.array([lag.usual_lambda(self.period) for lag in self._lags])
        if (zero := slowest_unstable_zero(self.model)) is None:
            return lambdas
        return lambdas.clip(min=float(f"{_ZERO_TIMES / abs(zero):.1e}"))

    def _integrating(self) -> Mask:
        """The tanks whose water leaves too slowly to matter, by their own drains or by any other."""
        slowest = math.inf if integrates(self.model) else self.rig.time_scale
        return np.array([not replace(lag, time_constant=min(lag.time_constant, slowest)).drains for lag in self._lags])

    def _times(self, lambdas: Array) -> Array:
        chosen = [lag.integral_time(value) for lag, value in zip(self._lags, lambdas, strict=True)]
        return np.where(self._leaks, chosen, [min(lag.time_constant, self.rig.time_scale) for lag in self._lags])

    def _gains(self, lambdas: Array) -> tuple[Array, Array]:
        # Such a tank has no useful steady gain, so it is designed for as if it drained in its integral time.
        times = self._times(lambdas)
        model = self.model
        leaks = (1 / times - [1 / lag.time_constant for lag in self._lags]) * self._leaks
        leaky = replace(model, A=model.A - model.C.T @ np.diag(leaks) @ model.C)
        Ki = require_independent_outputs(self.rig, leaky)[1] / lambdas
        return Ki * times, Ki
