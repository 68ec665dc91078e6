"""What the estimators on the rig's linear model share."""

from typing import Any

from tank_control.arrays import Array
from tank_control.estimators.base import Belief, Estimator
from tank_control.estimators.linear_filters import Filter, LinearFilter
from tank_control.plants.rig import Rig


class LinearEstimator(Estimator):
    """Runs `_filter`, which a subclass designs, on deviations from the operating point."""

    batched = True
    _filter: Filter

    def __init__(self, rig: Rig, settings: Any, period: float) -> None:
        super().__init__(rig, settings, period)
        self._model = rig.linearise()
        self._usual_readings = self._model.state[rig.sensor_index]

    def start(self, measured: Array, applied: Array, mid_run: bool) -> None:
        state = self.first_state(measured, applied, mid_run) - self._model.state
        if self._starts_at_rest(applied, mid_run):
            # On an imperfect model the filter settles beside the readings. Starting on them, it would drift there.
            self._filter.settle(state, state[self.rig.sensor_index], self._input_deviation(applied))
        else:
            self._filter.start(state)

    def predict(self, applied: Array) -> None:
        self._filter.predict(self._input_deviation(applied))

    def correct(self, measured: Array) -> Belief:
        return Belief(self._model.state + self._filter.correct(measured - self._usual_readings))

    def linear(self) -> LinearFilter:
        """The estimator while no sensor has failed, sampled, in deviations from the operating point.

        z+ = A z + B w, and C z + D w stacks this step's estimated state and disturbance (if there is one).
        w stacks this step's readings and the input that acts from this step to the next. That input's
        columns of D are zero, so closing the loop needs no further delay.
        """
        return self._filter.linear()

    def _input_deviation(self, applied: Array) -> Array:
        return self.rig.effective_input(applied) - self._model.input
