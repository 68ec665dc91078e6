"""From measurements to estimates."""

from tank_control.arrays import all_finite
from tank_control.estimators.base import Belief, Estimator
from tank_control.experiments.experiment import Experiment
from tank_control.loop.stage import Stage
from tank_control.signals import Estimate, Measurement

_LONGEST_GAP = 100  # steps; after more, the old estimate is worth less than a new start


class EstimatorStage(Stage[Estimate]):
    """Runs the estimator, through lost steps and failed sensors."""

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
        estimator, values, applied = self.part, measurement.values, measurement.applied
        if last is not None and (last.revision != self.revision or measurement.step - last.step > _LONGEST_GAP):
            last = None
        if last is not None:
            for _ in range(measurement.step - last.step):
                estimator.predict(applied)
            belief = estimator.correct(values)
            if not _is_finite(belief):
                self.problem, last = "the estimate was not finite, so the estimator began afresh", None
        if last is None:
            estimator.start(values, applied, measurement.step > 0)
            belief = estimator.correct(values)
        estimate = Estimate(
            state=belief.state, disturbance=belief.disturbance, disturbance_kind=estimator.kind,
            extra=belief.extra, extra_kind=estimator.extra_kind,
            measured=values, applied=applied, limited=measurement.limited,
        )  # fmt: skip
        return self._sign(estimate, measurement, last)

    def _fault(self, measurement: Measurement) -> str:
        rig = self.part.rig
        if measurement.values.shape[-1] != len(rig.sensors):
            return f"the measurement has {measurement.values.size} values, but the rig has {len(rig.sensors)} sensors"
        if measurement.applied.shape[-1] != len(rig.inputs):
            return f"the measurement has {measurement.applied.size} applied inputs, but the rig has {len(rig.inputs)}"
        return "" if all_finite(measurement.applied) else "the measurement's applied input is not finite"


def _is_finite(belief: Belief) -> bool:
    return all_finite(belief.state) and all_finite(belief.disturbance)
