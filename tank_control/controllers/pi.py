"""Decentralised PI: one pump for each controlled level."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.controllers.base import LinearLaw
from tank_control.controllers.parts.lags import Lag, loop_lag, time_on_the_way
from tank_control.controllers.parts.matrix_pi import MatrixPI, MatrixPISettings
from tank_control.controllers.parts.pairing import PairedSettings, Pairing, paired_gains
from tank_control.controllers.parts.requirements import keeps_overshoot, refuse
from tank_control.controllers.parts.robustness import SLOWER, RobustnessCheck
from tank_control.plants.rig import Rig
from tank_control.settings import Numbers, setting

_MAX_PAIRINGS = 6  # that are tuned and compared
_MUCH_QUICKER = 2.0  # a pairing has to settle so much sooner to be preferred to one with better relative gains
_NOT_ROBUST = 0.25  # the factor on the score of a tuning that is stable, but fails the robustness check


class PISettings(PairedSettings, MatrixPISettings):
    lambda_: Numbers | None = setting(
        None,
        "Time constant that each loop is tuned to have. Default: about a third of its tank's, and longer where "
        "the loops would disturb each other.",
        unit="s",
        per="output",
        ge=1e-6,
        le=1e12,
    )
    kp: Numbers | None = setting(
        None, "Each loop's gain. Default: from lambda.", unit="input/difference", per="output", ge=-1e18, le=1e18
    )
    integral_time: Numbers | None = setting(
        None,
        "Each loop's Kp / Ki; 0 for no integral action. Default: its tank's time constant.",
        unit="s",
        per="output",
        ge=0,
        le=1e12,
    )


@dataclass(frozen=True)
class _Tuning:
    """Each loop's input, model and lambda."""

    inputs: tuple[int, ...]
    lags: list[Lag]
    lambdas: Array


class PI(MatrixPI):
    """One PI loop for each controlled level, tuned by the lambda rule and paired by the relative gains.

    For a loop K exp(-L s) / (T s + 1), Kp = T / (K (lambda + L)) and Ki = Kp / T.
    """

    Settings = PISettings
    remedy = "Raise controller.lambda, or lower controller.kp."

    def __init__(self, rig: Rig, settings: PISettings, period: float) -> None:
        super().__init__(rig, settings, period, "pi")
        self._pairing = Pairing(rig, self.model)
        self._tuning = tuning = self._choose()
        Kp, Ki = self._gains(tuning)
        integral_times = [lag.integral_time(value) for lag, value in zip(tuning.lags, tuning.lambdas, strict=True)]
        self._use(Kp, Ki, np.array(integral_times), tuning.lambdas.max())
        # Derived gains stay open, or they would hide a lambda that is set later.
        pairing = [rig.inputs[at] for at in tuning.inputs]
        self.settings = self.settings.derive(lambda_=tuning.lambdas if settings.kp is None else None, pairing=pairing)

    def _choose(self) -> _Tuning:
        """The pairing and the lambdas: as they are given, or else the best that passes the robustness check."""
        settings = self.settings
        candidates = self._pairing.candidates(settings.pairing)[:_MAX_PAIRINGS]
        if settings.kp is not None:
            return self._usual(candidates[0])
        self._pairing.require_stable(candidates[0])
        check = RobustnessCheck(self.model, self.period, self.rig.delay)
        if settings.lambda_ is not None:
            return check.first_passing(map(self._usual, candidates), self._law)[0]

        best = None
        best_score = 0.0
        for inputs in candidates:
            usual = self._usual(inputs)
            slower = (replace(usual, lambdas=usual.lambdas * factor) for factor in SLOWER)
            tuning, verdict = check.first_passing(slower, self._law)
            score = verdict.decay * (1.0 if verdict.passes else _NOT_ROBUST)
            if score > _MUCH_QUICKER * best_score:
                best = tuning
                best_score = score
        if best is not None:
            return best
        if settings.integral_time is not None:
            return self._usual(candidates[0])
        if len(self.rig.outputs) == 1:
            raise refuse("no tuning by the lambda rule is stable. Give kp and integral_time, or use lqi or mpc.")
        raise refuse("the loops disturb each other too much for any pairing to be stable. Use lqi or mpc.")

    def _usual(self, inputs: tuple[int, ...]) -> _Tuning:
        """The tuning of a pairing, with the lambdas that are given or else a first guess."""
        rig = self.rig
        lags = [loop_lag(rig, self.model, state, at) for state, at in zip(rig.output_index, inputs, strict=True)]
        lambdas = self.settings.lambda_
        if lambdas is None:
            least = time_on_the_way(rig, self.model) if keeps_overshoot(self.model) else 0.0
            lambdas = [max(lag.usual_lambda(self.period), least) for lag in lags]
        return _Tuning(inputs, lags, np.full(len(inputs), lambdas, dtype=float))

    def _gains(self, tuning: _Tuning) -> tuple[Array, Array]:
        settings = self.settings
        loops = len(tuning.inputs)
        kp, ki = np.array([lag.gains(value) for lag, value in zip(tuning.lags, tuning.lambdas, strict=True)]).T
        times = kp / ki if settings.integral_time is None else np.full(loops, settings.integral_time, dtype=float)
        if settings.kp is not None:
            kp = np.full(loops, settings.kp, dtype=float)
        Kp = self._pairing.matrix(tuning.inputs, kp)
        return Kp, Kp / np.where(times > 0, times, np.inf)

    def _law(self, tuning: _Tuning) -> LinearLaw:
        return self.feedback(*self._gains(tuning))

    def report(self) -> dict[str, Any]:
        return {"relative_gains": paired_gains(self._pairing.gain, self._tuning.inputs)} | super().report()
