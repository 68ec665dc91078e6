"""Embedded Model Control of the levels that the pumps feed directly (Huang, Canuto and Novara, 2017).

With the predicted levels h and disturbances d, the pumps give each controlled level the step

    T (f(h, q) + d) = increment of the reference + K (reference - h)

That cancels the plant's zeros. The other tanks follow the zero dynamics, so the rig must be minimum phase.
"""

import logging
from dataclasses import asdict
from typing import Any

import numpy as np

from tank_control.arrays import Array, as_index
from tank_control.controllers.base import Controller, ControllerSettings, LinearLaw
from tank_control.controllers.parts.emc_tuning import Demands, Tuning, safe_bandwidth, unstable
from tank_control.controllers.parts.law_inputs import law_inputs, static_law
from tank_control.errors import InputError
from tank_control.estimators.base import Estimator
from tank_control.estimators.emc import Emc
from tank_control.linear.systems import Complex
from tank_control.plants.rig import Rig
from tank_control.plants.scales import BENCHMARK_TIME, fastest_output_time, pace
from tank_control.settings import setting
from tank_control.signals import DisturbanceKind, Estimate, Reference

_log = logging.getLogger(__name__)
_SLOW_DOWN = "Lower estimator.eigenvalues or controller.gain."


class EmcASettings(ControllerSettings):
    gain: float | None = setting(
        None,
        "K, the share of the error that is removed in a step. "
        "Default: 0.5, and less where a time constant is above 150 periods.",
        ge=1e-9,
        le=1,
    )
    allow_non_minimum_phase: bool = setting(False, "Run although the other tanks will diverge, to show that they do.")
    settling_time: float | None = setting(
        None,
        "For the tuning tests: the settling time to reach. Default: 200 periods, or more on a slow rig.",
        unit="s",
        ge=1e-6,
        le=1e15,
    )
    parameter_error: float = setting(0.1, "For the tuning tests: the relative error of the model.", ge=0, lt=1)
    drift_frequency: float | None = setting(
        None,
        "For the tuning tests: the corner of the drift's spectrum. Default: a fifth over the settling time.",
        unit="Hz",
        ge=0,
        le=1e6,
    )
    drift_ratio: float = setting(
        1033.46, "For the tuning tests: how far the drift would move a level, in steps of its sensor.", ge=0, le=1e12
    )
    design_delay: float | None = setting(
        None,
        "For the tuning tests: the delay to allow for. Default: the loop's own, at least three periods.",
        unit="s",
        ge=1e-6,
        le=1e12,
    )


class EmcA(Controller):
    """Embedded Model Control of the lower levels of a minimum-phase rig, by cancelling the model."""

    Settings = EmcASettings
    batched = True
    accepts = frozenset({DisturbanceKind.INFLOW})
    remedy = "Lower controller.gain."

    def __init__(self, rig: Rig, settings: EmcASettings, period: float) -> None:
        slowing = min(pace(rig, period), 1.0)
        settings = settings.derive(gain=0.5 * slowing, settling_time=4 / 3 * BENCHMARK_TIME * period / slowing)
        assert settings.settling_time
        super().__init__(rig, settings.derive(drift_frequency=0.2 / settings.settling_time), period)
        self._model = rig.linearise(rig.nearest_point)
        self._controlled = as_index(rig.output_index)
        self._inverse = self._input_inverse()
        # The entries that are not zero. They are few, and far faster on a batch than a product of matrices.
        sizes = np.abs(self._inverse)
        used = np.argwhere(sizes >= 1e-12 * sizes.max(axis=1, keepdims=True)).tolist()
        self._terms = [(pump, tank, float(self._inverse[pump, tank])) for pump, tank in used]
        self._base = self._base_input()
        self._zeros = self._zero_dynamics()
        self._check_phase()

    def _input_inverse(self) -> Array:
        """The matrix that takes rates of the controlled levels to inputs."""
        rig = self.rig
        direct = self._model.B[rig.output_index] * rig.input_range
        if np.linalg.matrix_rank(direct) < len(rig.outputs):
            raise InputError(
                f'"emc_a" needs pumps that feed {", ".join(rig.outputs)} directly and independently. '
                "For this rig choose nonlinear_mpc.",
                key="type",
            )
        inverse: Array = rig.input_range[:, None] * np.linalg.pinv(direct)
        return inverse

    def _base_input(self) -> Array:
        """The input that feeds no controlled level. What those leave open stays as at the operating point."""
        rig = self.rig
        model = self._model
        if len(rig.inputs) == len(rig.outputs):
            return rig.effective_min
        return model.input - self._inverse @ model.B[rig.output_index] @ (model.input - rig.effective_min)

    def _zero_dynamics(self) -> Complex:
        """The poles of the other tanks while the controlled ones are held."""
        model = self._model
        index = self.rig.output_index
        others = np.setdiff1d(np.arange(len(model.A)), index)
        held = model.A - model.B @ self._inverse @ model.A[index]
        return np.sort_complex(np.linalg.eigvals(held[np.ix_(others, others)]).astype(complex))

    def _check_phase(self) -> None:
        growth = float(self._zeros.real.max(initial=-np.inf))
        if growth < -1e-9 * np.abs(self._model.A).max():
            return
        cause = (
            f"the rig is not minimum phase (it has a zero at {max(growth, 0.0):+.3g} 1/s), so under EMC A the other "
            "tanks drift off until one overflows or runs dry"
        )
        if not self.settings.allow_non_minimum_phase:
            fix = "Choose nonlinear_mpc or emc_b, or set controller.allow_non_minimum_phase to see it fail."
            raise InputError(f"{cause}. {fix}", key="type")
        _log.warning("%s.", cause[0].upper() + cause[1:])

    @classmethod
    def needs(cls, rig: Rig, settings: Any) -> dict[str, Any]:
        return {"type": "emc", "combined": False}

    def step(self, estimate: Estimate, reference: Reference) -> Array:
        rig = self.rig
        index = self._controlled
        unforced = rig.rates(estimate.state, rig.effective_min, estimate.disturbance)[..., index]
        wanted = self.settings.gain / self.period * (reference.value - estimate.state[..., index])
        if reference.rate.size:
            wanted = wanted + reference.rate
        forced = (wanted - unforced).T
        inputs = self._base.tolist()
        for pump, tank, gain in self._terms:
            inputs[pump] = inputs[pump] + gain * forced[tank]
        return np.array(inputs).T

    def linear(self, kind: DisturbanceKind) -> LinearLaw:
        model = self._model
        picks = law_inputs(self.rig, kind)
        wanted = self.settings.gain / self.period * (picks.wanted - model.C @ picks.estimated)
        unforced = model.C @ (model.A @ picks.estimated + model.E @ picks.inflow)
        return static_law(self._inverse @ (wanted - unforced))

    def report(self) -> dict[str, Any]:
        return {"K": self.settings.gain, "zero_dynamics": self._zeros}

    def instability(self, estimator: Estimator, delay: float) -> str | None:
        if not isinstance(estimator, Emc):
            return None
        return unstable(self._tuning(estimator).spectral_radius(delay / self.period), delay, _SLOW_DOWN)

    def frequency_functions(self, estimator: Estimator, delay: float) -> dict[str, Any]:
        if not isinstance(estimator, Emc):
            return {}
        tuning = self._tuning(estimator)
        error = tuning.model_error(max(self._design_delay(delay), delay) / self.period)
        functions = {"frequencies": tuning.frequencies, "S": 1 - tuning.V, "V": tuning.V, "E": error}
        return {name: values[::10] for name, values in (functions | {"V E": tuning.V * error}).items()}

    def _design_delay(self, delay: float) -> float:
        return self.settings.design_delay or max(delay, 3 * self.period)

    def _tuning(self, estimator: Emc) -> Tuning:
        return Tuning(estimator.settings.eigenvalues, self.settings.gain, self.period)

    def report_with(self, estimator: Estimator, delay: float) -> dict[str, Any]:
        if not isinstance(estimator, Emc):
            return self.report() | {"warnings": ['The tuning is not tested: that needs the estimator "emc".']}
        design_delay = self._design_delay(delay)
        tuning = self._tuning(estimator)
        inequality, broken = self._inequality(tuning, design_delay)
        exact_test, failed = self._exact_test(tuning, max(design_delay, delay))
        return self.report() | inequality | exact_test | {"warnings": broken + failed}

    def _inequality(self, tuning: Tuning, delay: float) -> tuple[dict[str, Any], list[str]]:
        """The figures of the paper's tuning inequality, and a warning for each side that is broken."""
        settings = self.settings
        demands = Demands(
            settling_time=settings.settling_time,
            parameter_error=settings.parameter_error,
            time_constant=fastest_output_time(self.rig),
            drift_frequency=settings.drift_frequency,
            drift_ratio=settings.drift_ratio,
            delay_steps=delay / self.period,
        )
        band = tuning.bandwidths(demands)
        lowest, needed = max((band.settling, "settling"), (band.parameters, "parameter errors"), (band.drift, "drift"))
        breaks = f"The predictor's bandwidth of {_millihertz(band.predictor)} breaks the tuning inequality"
        warnings = []
        if band.predictor < lowest:
            warnings.append(f"{breaks}: {needed} needs {_millihertz(lowest)}. Raise estimator.eigenvalues.")
        if band.predictor > band.delay:
            warnings.append(f"{breaks}: the delay allows {_millihertz(band.delay)}. {_SLOW_DOWN}")
        text = (
            f"max(settling {1e3 * band.settling:.3g}, parameters {1e3 * band.parameters:.3g}, drift "
            f"{1e3 * band.drift:.3g}) <= predictor {1e3 * band.predictor:.3g} <= delay {_millihertz(band.delay)}: "
            f"{'broken' if warnings else 'holds'}"
        )
        bandwidths = {f"{name}_bandwidth": value for name, value in asdict(band).items()}
        return {"tuning_inequality": text, **bandwidths}, warnings

    def _exact_test(self, tuning: Tuning, delay: float) -> tuple[dict[str, Any], list[str]]:
        """The figures of the exact test of stability, and a warning if it fails."""
        steps = delay / self.period
        peak = tuning.peak_error_gain(steps)
        radius = tuning.spectral_radius(steps)
        outcome = "passed" if peak < 1 else "failed"
        figures = {
            "exact_stability_test": f"peak |V E| = {peak:.3f} with a delay of {delay:g} s: {outcome}",
            "tested_delay": delay,
            "safe_bandwidth": safe_bandwidth(self.settings.gain, steps, self.period),
            "peak_S": tuning.peak_sensitivity(),
            "peak_VE": peak,
            "spectral_radius": radius,
        }
        if peak < 1:
            return figures, []
        verdict = "and it is unstable" if radius >= 1 else "though it is still stable"
        fails = f"With a delay of {delay:g} s the loop fails the exact test: |V E| peaks at {peak:.2f}"
        return figures, [f"{fails}, {verdict}. {_SLOW_DOWN}"]


def _millihertz(frequency: float) -> str:
    return f"{1e3 * frequency:.3g} mHz"
