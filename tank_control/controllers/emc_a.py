"""Embedded Model Control of the levels that the pumps feed directly (Huang, Canuto and Novara, 2017).

With the predicted levels h and disturbances d, the pumps give each controlled level the step

    T (f(h, q) + d) = increment of the reference + K (reference - h)

That cancels the plant's zeros. The other tanks follow the zero dynamics, so the rig must be minimum phase.
"""

import logging
from typing import Any

import numpy as np

from tank_control.arrays import Array, as_index
from tank_control.controllers.base import Controller, ControllerSettings
from tank_control.controllers.parts.emc_tuning import LONGEST_DELAY, Demands, Tuning, safe_bandwidth, unstable
from tank_control.errors import InputError
from tank_control.estimators.base import Estimator
from tank_control.estimators.emc import Emc
from tank_control.plants.rig import Rig
from tank_control.plants.scales import BENCHMARK_TIME, fastest_output_time, pace
from tank_control.settings import setting
from tank_control.signals import DisturbanceKind, Estimate, Reference

_log = logging.getLogger(__name__)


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
        None, "For the tuning tests: the settling time to reach. Default: 200 periods, or more on a slow rig.",
        unit="s", ge=1e-6, le=1e15,
    )  # fmt: skip
    parameter_error: float = setting(0.1, "For the tuning tests: the relative error of the model.", ge=0, lt=1)
    drift_frequency: float | None = setting(
        None, "For the tuning tests: the corner of the drift's spectrum. Default: a fifth over the settling time.",
        unit="Hz", ge=0, le=1e6,
    )  # fmt: skip
    drift_ratio: float = setting(
        1033.46, "For the tuning tests: how far the drift would move a level, in steps of its sensor.", ge=0, le=1e12
    )
    design_delay: float | None = setting(
        None, "For the tuning tests: the delay to allow for. Default: the loop's own, at least three periods.",
        unit="s", ge=1e-6, le=1e12,
    )  # fmt: skip


class EmcA(Controller):
    """Embedded Model Control of the lower levels of a minimum-phase rig, by cancelling the model."""

    Settings = EmcASettings
    batched = True
    accepts = frozenset({DisturbanceKind.INFLOW})

    def __init__(self, rig: Rig, settings: EmcASettings, period: float) -> None:
        slowing = min(pace(rig, period), 1.0)
        settings = settings.derive(gain=0.5 * slowing, settling_time=4 / 3 * BENCHMARK_TIME * period / slowing)
        assert settings.settling_time
        super().__init__(rig, settings.derive(drift_frequency=0.2 / settings.settling_time), period)
        A, B = rig.jacobians(rig.nearest_point.state)
        index, reach = rig.output_index, rig.input_range
        if np.linalg.matrix_rank(B[index] * reach) < len(index):
            raise InputError(
                f'"emc_a" needs pumps that feed {", ".join(rig.outputs)} directly and independently. '
                "For this rig choose nonlinear_mpc.",
                key="type",
            )
        inverse = reach[:, None] * np.linalg.pinv(B[index] * reach)  # from rates of the outputs to inputs
        used = np.abs(inverse) >= 1e-12 * np.abs(inverse).max(axis=1, keepdims=True)
        self._terms = [(pump, tank, float(inverse[pump, tank])) for pump, tank in np.argwhere(used).tolist()]
        self._base = rig.effective_min
        if len(rig.inputs) > len(index):  # what the levels leave open stays as at the operating point, not at zero
            usual = rig.nearest_point.input
            self._base = usual - inverse @ B[index] @ (usual - rig.effective_min)
        self._controlled = as_index(index)
        hidden = np.setdiff1d(np.arange(len(rig.states)), index)
        self._zeros = np.linalg.eigvals((A - B @ inverse @ A[index])[np.ix_(hidden, hidden)])
        self._check_phase(float(np.abs(A).max()))

    def _check_phase(self, scale: float) -> None:
        growth = float(self._zeros.real.max(initial=-np.inf))
        if growth < -1e-9 * scale:
            return
        cause = (
            f"the rig is not minimum phase (it has a zero at {max(growth, 0.0):+.3g} 1/s), so under EMC A the other "
            "tanks drift off until one overflows or runs dry"
        )
        if not self.settings.allow_non_minimum_phase:
            mend = "Choose nonlinear_mpc or emc_b, or set controller.allow_non_minimum_phase to see it fail."
            raise InputError(f"{cause}. {mend}", key="type")
        _log.warning("%s.", cause[0].upper() + cause[1:])

    @classmethod
    def needs(cls, rig: Rig, settings: Any) -> dict[str, Any]:
        return {"type": "emc", "combined": False}

    def step(self, estimate: Estimate, reference: Reference) -> Array:
        rig, index, levels = self.rig, self._controlled, estimate.state
        unforced = rig.rates(levels, rig.effective_min, estimate.disturbance)[..., index]
        wanted = self.settings.gain / self.period * (reference.value - levels[..., index])
        if reference.rate.size:
            wanted = wanted + reference.rate
        forced, inputs = (wanted - unforced).T, self._base.tolist()
        for pump, tank, gain in self._terms:  # few, and far faster on a batch than a product of matrices
            inputs[pump] = inputs[pump] + gain * forced[tank]
        return np.array(inputs).T

    def report(self) -> dict[str, Any]:
        return {"K": self.settings.gain, "zero_dynamics": np.sort_complex(self._zeros)}

    def instability(self, estimator: Estimator, delay: float) -> str:
        steps = delay / self.period
        if not isinstance(estimator, Emc) or steps > LONGEST_DELAY:
            return ""
        radius = Tuning(estimator.settings.eigenvalues, self.settings.gain, self.period).spectral_radius(steps)
        return unstable(radius, delay, "Lower estimator.eigenvalues or controller.gain.")

    def report_with(self, estimator: Estimator, delay: float) -> dict[str, Any]:
        if not isinstance(estimator, Emc):
            return self.report() | {"warnings": ['The tuning is not tested: that needs the estimator "emc".']}
        settings, period = self.settings, self.period
        steps = (settings.design_delay or max(delay, 3 * period)) / period
        tuning = Tuning(estimator.settings.eigenvalues, settings.gain, period)
        band = tuning.bandwidths(
            Demands(
                settings.settling_time, settings.parameter_error, fastest_output_time(self.rig),
                settings.drift_frequency, settings.drift_ratio, steps,
            )
        )  # fmt: skip
        lowest, needed = max((band.settling, "settling"), (band.parameters, "parameter errors"), (band.drift, "drift"))
        tested = max(steps, delay / period)
        peak = tuning.peak_error_gain(tested)
        radius = tuning.spectral_radius(tested) if tested <= LONGEST_DELAY else None
        own = f"The predictor's bandwidth of {_millihertz(band.predictor)} breaks the tuning inequality"
        exact = f"With a delay of {tested * period:g} s the loop fails the exact test: |V E| peaks at {peak:.2f}"
        verdict = "" if radius is None else ", and it is unstable" if radius >= 1 else ", though it is still stable"
        faults = {
            f"{own}: {needed} needs {_millihertz(lowest)}. Raise estimator.eigenvalues.": band.predictor < lowest,
            f"{own}: the delay allows {_millihertz(band.delay)}. Lower estimator.eigenvalues or controller.gain.": (
                band.predictor > band.delay
            ),
            f"{exact}{verdict}. Lower estimator.eigenvalues or controller.gain.": peak >= 1,
        }
        return self.report() | {
            "tuning_inequality": (
                f"max(settling {1e3 * band.settling:.3g}, parameters {1e3 * band.parameters:.3g}, drift "
                f"{1e3 * band.drift:.3g}) <= predictor {1e3 * band.predictor:.3g} <= delay {_millihertz(band.delay)}: "
                + ("holds" if lowest <= band.predictor <= band.delay else "broken")
            ),
            "exact_stability_test": (
                f"peak |V E| = {peak:.3f} with a delay of {tested * period:g} s: {'passed' if peak < 1 else 'failed'}"
            ),
            **{f"{name}_bandwidth": value for name, value in vars(band).items()},
            "safe_bandwidth": safe_bandwidth(settings.gain, tested, period),
            "peak_S": tuning.peak_sensitivity(),
            "peak_VE": peak,
            **({} if radius is None else {"spectral_radius": radius}),
            "warnings": [warning for warning, broken in faults.items() if broken],
        }


def _millihertz(frequency: float) -> str:
    return f"{1e3 * frequency:.3g} mHz"
