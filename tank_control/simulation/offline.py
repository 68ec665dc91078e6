"""The whole loop in one process, with no ROS."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from tank_control.errors import InputError, RunError
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.loading import load_experiment
from tank_control.loop.compatibility import check_loop
from tank_control.loop.controller_stage import ControllerStage
from tank_control.loop.estimator_stage import EstimatorStage
from tank_control.loop.reference_stage import ReferenceStage
from tank_control.results.result import Result
from tank_control.results.sample import Sample
from tank_control.signals import Measurement, Reference
from tank_control.simulation.simulator import Simulator


class OfflineLoop:
    """The simulator and the three stages. Iterate over it for one sample a step.

    With `draws`, every array has a leading axis with one entry a draw. That needs `batched` parts.
    With `design`, the controller and the estimator are that experiment's, and share no object with the plant.
    `instability` is the warning of a loop that is known to be unstable, and is otherwise empty.
    """

    def __init__(
        self, experiment: Experiment, draws: Sequence[int] | None = None, *, design: Experiment | None = None
    ) -> None:
        self.experiment = (design or experiment).check()
        self.controller = ControllerStage(self.experiment)
        self.estimator = EstimatorStage(self.experiment)
        self.reference = ReferenceStage(experiment)
        self.instability = check_loop(self.experiment, self.estimator.part, self.controller.part)
        self.simulator = Simulator(experiment, draws=draws)

    def resolved(self) -> dict[str, Any]:
        """The stages' settings by dotted key, derived values included."""
        return self.estimator.resolved() | self.controller.resolved() | self.reference.resolved()

    def step(self) -> Sample:
        """Answer the current measurement, and go on to the next."""
        measurement = self.simulator.measurement
        estimate = self.estimator.answer(measurement)
        reference = self._reference_for(measurement)
        if estimate is None or reference is None or (command := self.controller.answer(estimate, reference)) is None:
            raise RunError(f"At {measurement.time:g} s {self.estimator.problem or self.reference.problem}.")
        self.simulator.offer(command)
        return Sample(measurement, estimate, reference, command, self.simulator.advance())

    def _reference_for(self, measurement: Measurement) -> Reference | None:
        return self.reference.answer(measurement)

    def run(self, progress: Callable[[int], None] | None = None) -> Result:
        """Go on to the end, and keep every step. `progress` hears the number of each."""
        require_duration(self.experiment)

        def samples() -> Iterator[Sample]:
            for sample in self:
                if progress:
                    progress(sample.measurement.step)
                yield sample

        result = Result.collect(self.experiment, samples(), self.resolved())
        result.summary["instability"] = self.instability or None
        return result

    def __iter__(self) -> Iterator[Sample]:
        last = self.experiment.last_step
        while last is None or self.simulator.measurement.step <= last:
            yield self.step()


def require_duration(experiment: Experiment) -> int:
    """The last step of an experiment that has to end."""
    if experiment.last_step is None:
        cause = "is missing, and an offline run needs an end. Add one, as in duration: 300."
        raise InputError(cause, key="duration", source=experiment.source)
    return experiment.last_step


def simulate(
    experiment: str | Path | Mapping[str, Any] | Experiment, changes: Mapping[str, Any] | None = None
) -> Result:
    """Run an experiment offline, and keep every step.

    Args:
        experiment: A shipped name, a path, a mapping with a file's keys, or an `Experiment`. It needs a `duration`.
        changes: Other settings by dotted key.

    Returns:
        The run. Its arrays have a row for each step from time 0 to the duration, in SI units and the inputs' own.

    Example:
        >>> result = simulate("quanser_mpc", {"period": 1, "duration": 10})
        >>> result.time.shape, result.true.shape
        ((11,), (11, 4))
    """
    return OfflineLoop(load_experiment(experiment, changes)).run()
