"""Decentralised PI: one pump for each controlled level."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.controllers.base import LinearLaw
from tank_control.controllers.parts.lags import Lag, loop_lag, time_on_the_way
from tank_control.controllers.parts.matrix_pi import MatrixPI, MatrixPISettings
from tank_control.controllers.parts.pairing import PairedSettings, can_be_stable, paired_gains, pairings
from tank_control.controllers.parts.requirements import keeps_overshoot, refuse
from tank_control.controllers.parts.robustness import SLOWER, RobustnessCheck
from tank_control.errors import InputError
from tank_control.linear.structure import leaky_gain
from tank_control.plants.layout import check_known
from tank_control.plants.rig import Rig
from tank_control.settings import Numbers, setting

_MOST_TUNED = 6  # pairings
_MUCH_QUICKER = 2.0  # a pairing has to settle so much sooner to be preferred to one with better relative gains


class PISettings(PairedSettings, MatrixPISettings):
    lambda_: Numbers | None = setting(
        None,
        "Time constant that each loop is tuned to have. Default: about a third of its tank's, and longer where "
        "the loops would disturb each other.",
        unit="s", per="output", ge=1e-6, le=1e12,
    )  # fmt: skip
    kp: Numbers | None = setting(
        None, "Each loop's gain. Default: from lambda.", unit="input/difference", per="output", ge=-1e18, le=1e18
    )
    integral_time: Numbers | None = setting(
        None, "Each loop's Kp / Ki; 0 for no integral action. Default: its tank's time constant.",
        unit="s", per="output", ge=0, le=1e12,
    )  # fmt: skip


@dataclass(frozen=True)
class _Tuning:
    pumps: tuple[int, ...]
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
        self._gain = leaky_gain(self.model) * rig.input_range
        check = RobustnessCheck(self.model, period)
        self._tuning = tuning = self._choose(check)
        Kp, Ki = self._gains(tuning)
        lambdas = zip(tuning.lags, tuning.lambdas, strict=True)
        self._use(Kp, Ki, np.array([lag.integral_time(value) for lag, value in lambdas]), tuning.lambdas.max())
        # Derived gains stay open, or they would hide a lambda that is set later.
        pairing = [rig.inputs[pump] for pump in tuning.pumps]
        self.settings = self.settings.derive(lambda_=tuning.lambdas if settings.kp is None else None, pairing=pairing)

    def _choose(self, check: RobustnessCheck) -> _Tuning:
        """The pairing and the lambdas: as they are given, or else the best that passes the check."""
        settings, candidates = self.settings, self._pairings()
        if settings.lambda_ is not None or settings.kp is not None:
            tunings = [self._usual(pumps) for pumps in candidates]
            if settings.kp is not None or len(tunings) == 1:
                return tunings[0]
            return check.first_passing(tunings, self._law)[0]
        best, best_score = None, 0.0
        for pumps in candidates:
            usual = self._usual(pumps)
            slower = (_Tuning(pumps, usual.lags, usual.lambdas * factor) for factor in SLOWER)
            tuning, verdict = check.first_passing(slower, self._law)
            if (score := verdict.decay * (1.0 if verdict.passes else 0.25)) > _MUCH_QUICKER * best_score:
                best, best_score = tuning, score
        if best is None and settings.integral_time is not None:
            return self._usual(candidates[0])
        if best is None:
            raise refuse("the loops disturb each other too much for any pairing to be stable. Use lqi or mpc.")
        return best

    def _pairings(self) -> list[tuple[int, ...]]:
        rig, named = self.rig, self.settings.pairing
        possible = pairings(self._gain)
        if named is None:
            if not possible:
                raise refuse("every pairing has a negative relative gain, so a loop would run away. Use lqi or mpc.")
            positive = [pumps for pumps in possible if (paired_gains(self._gain, pumps) > 1e-9).all()]
            return (positive or possible)[:_MOST_TUNED]
        check_known(named, rig.inputs, "pairing")
        if len(named) != len(rig.outputs):
            cause = f"names {len(named)} inputs, but needs one for each of {', '.join(rig.outputs)}."
            raise InputError(cause, key="pairing")
        pumps = tuple(rig.inputs.index(name) for name in named)
        better = f"Use [{', '.join(rig.inputs[at] for at in possible[0])}], or lqi" if possible else "Use lqi"
        for output, name, gain in zip(rig.outputs, named, self._gain[range(len(pumps)), pumps], strict=True):
            if not gain:
                raise InputError(f"{name} does not act on {output}. {better} or mpc.", key="pairing")
        if self.settings.kp is None and not can_be_stable(self._gain, pumps):
            least = paired_gains(self._gain, pumps).min()
            cause = f"has a negative relative gain, {least:.3g}" if least < 0 else "fails Niederlinski's test"
            raise InputError(f"{cause}, so the loop would run away. {better} or mpc.", key="pairing")
        return [pumps]

    def _usual(self, pumps: tuple[int, ...]) -> _Tuning:
        rig, given = self.rig, self.settings.lambda_
        lags = [loop_lag(rig, self.model, state, pump) for state, pump in zip(rig.output_index, pumps, strict=True)]
        least = time_on_the_way(rig, self.model) if keeps_overshoot(self.model) else 0.0
        lambdas = [max(lag.usual_lambda(self.period), least) for lag in lags] if given is None else given
        return _Tuning(pumps, lags, np.full(len(pumps), lambdas, dtype=float))

    def _gains(self, tuning: _Tuning) -> tuple[Array, Array]:
        settings, loops = self.settings, len(tuning.pumps)
        kp, ki = np.array([lag.gains(value) for lag, value in zip(tuning.lags, tuning.lambdas, strict=True)]).T
        times = kp / ki if settings.integral_time is None else np.full(loops, settings.integral_time, dtype=float)
        if settings.kp is not None:
            kp = np.full(loops, settings.kp, dtype=float)
        Kp = np.zeros((len(self.rig.inputs), loops))
        Kp[tuning.pumps, range(loops)] = kp
        return Kp, Kp / np.where(times > 0, times, np.inf)

    def _law(self, tuning: _Tuning) -> LinearLaw:
        return self.feedback(*self._gains(tuning))

    def report(self) -> dict[str, Any]:
        return {"relative_gains": paired_gains(self._gain, self._tuning.pumps)} | super().report()
