"""The readings as they are."""

import numpy as np

from tank_control.arrays import Array, all_finite
from tank_control.estimators.base import Belief, Estimator
from tank_control.estimators.linear_filters import LinearFilter


class Passthrough(Estimator):
    """The readings as they are. The model fills in a tank with no sensor, or with a failed one."""

    batched = True

    def start(self, measured: Array, applied: Array, mid_run: bool) -> None:
        self._state, _ = self._starting_point(measured, applied, mid_run)
        self._inputs: list[Array] = []

    def predict(self, applied: Array) -> None:
        self._inputs.append(applied)

    def correct(self, measured: Array) -> Belief:
        if len(self.rig.sensors) < len(self.rig.states) or not all_finite(measured):
            for applied in self._inputs:
                self._state = self.rig.advance(self._state, applied, self.period, coarse=2.0)
        self._state = self.with_readings(self._state, measured)
        self._inputs = []
        return Belief(self._state)

    def linear(self) -> LinearFilter:
        model = self.rig.linearise(self.rig.nearest_point).sampled(self.period)
        hidden = np.delete(np.eye(len(model.A)), self.rig.sensor_index, axis=0)
        B = hidden @ np.hstack([model.A @ model.Cs.T, model.B])
        return LinearFilter(hidden @ model.A @ hidden.T, B, hidden.T, np.hstack([model.Cs.T, 0 * model.B]))
