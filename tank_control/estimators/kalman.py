"""The Kalman filter for the rig's linear model."""

from functools import partial
from typing import Any, Literal

import numpy as np

from tank_control.estimators.covariances import CovarianceSettings, covariance, for_each_state
from tank_control.estimators.linear_estimator import LinearEstimator
from tank_control.estimators.linear_filters import ContinuousFilter, NoisyModel, SampledFilter
from tank_control.plants.rig import Rig
from tank_control.settings import Numbers, setting

_FINEST = 100  # periods in the rig's time scale, beyond which a default filter gets smoother instead of faster


class KalmanSettings(CovarianceSettings):
    w_std: Numbers | None = setting(
        None,
        "Standard deviation of the model's error in one period. Default: a fifth of the rig's usual sensor noise, "
        "and less for a period under a hundredth of its time scale.",
        unit="difference",
        per="state",
        ge=1e-15,
        le=1e6,
    )
    v_std: Numbers | None = setting(
        None,
        "Standard deviation of a reading. Default: 0.5 mm, or 0.05 K.",
        unit="difference",
        per="sensor",
        ge=1e-12,
        le=1e6,
    )
    form: Literal["sampled", "continuous"] = setting("sampled", "The time in which the filter is designed and run.")


class Kalman(LinearEstimator):
    """Weighs the readings against the linear model, and estimates the tanks that have no sensor.

    xf = xp + M (y - C xp) and xp+ = Ad xf + Bd du, with M from the Riccati equation for the covariances W and V.
    Unless they are given, W = diag(w_std^2) and V = diag(v_std^2).
    """

    Settings = KalmanSettings

    def __init__(self, rig: Rig, settings: KalmanSettings, period: float) -> None:
        super().__init__(rig, settings, period)
        self._pace = min(1.0, _FINEST * period / rig.time_scale)
        w_std = for_each_state(rig, rig.sensor_noise / 5 * self._pace)
        self.settings = settings.with_default_noise(w_std=w_std, v_std=rig.sensor_noise)
        noisy = self._noisy()
        if settings.form == "sampled":
            self._filter = SampledFilter(noisy, period)
        else:
            gain_for = partial(noisy.continuous_gain, period=period)
            self._filter = ContinuousFilter(noisy.A, noisy.B, noisy.C, gain_for, period)

    def _noisy(self) -> NoisyModel:
        """The model that is filtered. Its state begins with the rig's."""
        model = self._model
        settings = self.settings
        W = covariance(settings.W, settings.w_std, len(model.A))
        V = covariance(settings.V, settings.v_std, len(model.Cs))
        return NoisyModel(model.A, model.B, model.Cs, W, V)

    def report(self) -> dict[str, Any]:
        linear = self.linear()
        radii = np.sort(np.abs(np.linalg.eigvals(linear.A)))
        if self.settings.form == "continuous":
            return {"Lc": self._filter.gain, "pole_radii": radii}
        return {"M": self._filter.gain, "predictor_gain": linear.B[:, : len(self.rig.sensors)], "pole_radii": radii}
