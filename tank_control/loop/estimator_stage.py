"""From measurements to estimates."""

from tank_control.arrays import all_finite
from tank_control.estimators.base import Belief, Estimator
from tank_control.estimators.delay_line import DelayLine, delay_steps
from tank_control.experiments.experiment import Experiment
from tank_control.loop.stage import Stage
from tank_control.signals import Estimate, Measurement

_LONGEST_GAP = 100  # steps; after more, the old estimate is worth less than a new start


class EstimatorStage(Stage[Estimate]):
    """Runs the estimator, through lost steps and failed sensors. It gets each input after the rig's delay."""

    section = "estimator"
    part: Estimator

    def _design(self, experiment: Experiment) -> Estimator:
        estimator: Estimator = experiment.build("estimator")
        return estimator

    def answer(self, measurement: Measurement) -> Estimate | None:
        """The estimate of a step; the same one again for a repeated step; None for an old or unusable one."""
        last = self._previous(measurement)
        if last is not None and measurement.step <= last.step:
            return last if measurement.step == last.step else None
        self.problem = self._fault(measurement)
        if self.problem:
            return None
        if last is not None and (last.revision != self.revision or measurement.step - last.step > _LONGEST_GAP):
            last = None
        if last is not None:
            belief = self._go_on(measurement, measurement.step - last.step)
            if not _is_finite(belief):
                self.problem = "the estimate was not finite, so the estimator began afresh"
                last = None
        if last is None:
            belief = self._begin(measurement)
        estimate = Estimate(
            state=belief.state,
            disturbance=belief.disturbance,
            disturbance_kind=self.part.kind,
            extra=belief.extra,
            extra_kind=self.part.extra_kind,
            measured=measurement.values,
            applied=measurement.applied,
            limited=measurement.limited,
        )
        return self._sign(estimate, measurement, last)

    def _begin(self, measurement: Measurement) -> Belief:
        estimator = self.part
        self._delay = DelayLine(delay_steps(estimator.rig, estimator.period), measurement.applied)
        estimator.start(measurement.values, measurement.applied, measurement.step > 0)
        return estimator.correct(measurement.values)

    def _go_on(self, measurement: Measurement, periods: int) -> Belief:
        for _ in range(periods):
            self.part.predict(self._delay.push(measurement.applied))
        return self.part.correct(measurement.values)

    def _fault(self, measurement: Measurement) -> str:
        rig = self.part.rig
        if measurement.values.shape[-1] != len(rig.sensors):
            return f"the measurement has {measurement.values.size} values, but the rig has {len(rig.sensors)} sensors"
        if measurement.applied.shape[-1] != len(rig.inputs):
            return f"the measurement has {measurement.applied.size} applied inputs, but the rig has {len(rig.inputs)}"
        return "" if all_finite(measurement.applied) else "the measurement's applied input is not finite"


def _is_finite(belief: Belief) -> bool:
    return all_finite(belief.state) and all_finite(belief.disturbance)
