"""The Kalman filter for the rig's linear model."""

from typing import Any, Literal

import numpy as np

from tank_control.arrays import Array
from tank_control.estimators.base import Belief, Estimator
from tank_control.estimators.linear_filters import ContinuousFilter, LinearFilter, NoisyModel, SampledFilter
from tank_control.linear.model import LinearModel
from tank_control.plants.rig import Rig
from tank_control.settings import Numbers, Settings, setting

_FINEST = 100  # periods in the rig's time scale, beyond which a default filter gets smoother instead of faster


class KalmanSettings(Settings):
    w_std: Numbers | None = setting(
        None,
        "Standard deviation of the model's error in one period. Default: a fifth of the rig's usual sensor noise, "
        "and less for a period under a hundredth of its time scale.",
        unit="difference", per="state", ge=1e-15, le=1e6,
    )  # fmt: skip
    v_std: Numbers | None = setting(
        None,
        "Standard deviation of a reading. Default: 0.5 mm, or 0.05 K.",
        unit="difference", per="sensor", ge=1e-12, le=1e6,
    )  # fmt: skip
    form: Literal["sampled", "continuous"] = setting("sampled", "The time in which the filter is designed and run.")


class Kalman(Estimator):
    """Weighs the readings against the linear model, and estimates the tanks that have no sensor.

    xf = xp + M (y - C xp) and xp+ = Ad xf + Bd du, with M from the Riccati equation for W = diag(w_std^2) and
    V = diag(v_std^2).
    """

    Settings = KalmanSettings
    batched = True

    def __init__(self, rig: Rig, settings: KalmanSettings, period: float) -> None:
        super().__init__(rig, settings, period)
        model = rig.linearise()
        self._pace = min(1.0, _FINEST * period / rig.time_scale)
        self.settings = settings.derive(w_std=rig.sensor_noise / 5 * self._pace, v_std=rig.sensor_noise)
        self._state, self._input, self._readings = model.state, model.input, model.Cs @ model.state
        form = SampledFilter if settings.form == "sampled" else ContinuousFilter
        self._filter: SampledFilter | ContinuousFilter = form(self._noisy(model), period)

    def _noisy(self, model: LinearModel) -> NoisyModel:
        """The model that is filtered. Its state begins with the rig's."""
        sensors, states = model.Cs.shape
        w_std, v_std = np.full(states, self.settings.w_std), np.full(sensors, self.settings.v_std)
        return NoisyModel(model.A, model.B, model.Cs, w_std, v_std)

    def start(self, measured: Array, applied: Array, mid_run: bool) -> None:
        state = self.first_state(measured, applied, mid_run) - self._state
        if self._starts_at_rest(applied, mid_run):
            # On an imperfect model the filter settles beside the readings. Starting on them, it would drift there.
            inputs = self.rig.effective_input(applied) - self._input
            self._filter.settle(state, state[self.rig.sensor_index], inputs)
        else:
            self._filter.start(state)

    def predict(self, applied: Array) -> None:
        self._filter.predict(self.rig.effective_input(applied) - self._input)

    def correct(self, measured: Array) -> Belief:
        return Belief(self._state + self._filter.correct(measured - self._readings))

    def linear(self) -> LinearFilter:
        """The estimator while no sensor has failed, sampled, in deviations from the operating point.

        z+ = A z + B w, and C z + D w stacks this step's estimated state and disturbance (if there is one).
        w stacks this step's readings and the input that is applied from this step to the next. That input's
        columns of D are zero, so closing the loop needs no further delay.
        """
        return self._filter.linear()

    def report(self) -> dict[str, Any]:
        linear, sensors = self.linear(), len(self.rig.sensors)
        radii = np.sort(np.abs(np.linalg.eigvals(linear.A)))
        if self.settings.form == "continuous":
            return {"Lc": self._filter.gain, "pole_radii": radii}
        return {"M": self._filter.gain, "predictor_gain": linear.B[:, :sensors], "pole_radii": radii}
