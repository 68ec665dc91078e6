"""The readings as they are."""

import numpy as np

from tank_control.arrays import Array
from tank_control.estimators.base import Belief, Estimator


class Passthrough(Estimator):
    """The readings as they are. The model fills in a tank with no sensor, or with a failed one."""

    batched = True

    def start(self, measured: Array, applied: Array, mid_run: bool) -> None:
        self._state = self.first_state(measured, applied, mid_run)
        self._inputs: list[Array] = []

    def predict(self, applied: Array) -> None:
        self._inputs.append(applied)

    def correct(self, measured: Array) -> Belief:
        if len(self.rig.sensors) < len(self.rig.states) or not np.isfinite(measured).all():
            for applied in self._inputs:
                self._state = self.rig.advance(self._state, applied, self.period, coarse=2.0)
        self._state, self._inputs = self.with_readings(self._state, measured), []
        return Belief(self._state)
