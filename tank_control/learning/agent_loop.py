"""The offline loop with an agent in the controller's place."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tank_control.arrays import Array, all_finite
from tank_control.controllers.policy import Observation, Policy, input_of, observe
from tank_control.errors import InputError, RunError
from tank_control.experiments.experiment import Experiment
from tank_control.loop.estimator_stage import EstimatorStage
from tank_control.loop.reference_stage import ReferenceStage
from tank_control.signals import Command
from tank_control.simulation.simulator import Simulator
from tank_control.terminal import without_warnings


class _Agent(Policy):
    """Stands for the agent where a controller is asked for. Its actions come from outside."""

    def act(self, observation: Observation) -> ArrayLike:
        raise NotImplementedError


def _with_policy_estimator(experiment: Experiment) -> Experiment:
    """An automatic estimator must be the one that a policy will get as a node, not that of another controller."""
    if issubclass(experiment.controller.kind, Policy):
        return experiment
    return experiment.following(Policy.needs(experiment.rig, None))


class AgentLoop:
    """`start` an episode, then `act` once a step. It is one draw or a batch, and a batch's arrays have a row a draw."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = _with_policy_estimator(experiment).check()
        if self.experiment.last_step == 0:
            raise InputError("is shorter than one period. Lengthen it.", key="duration", source=experiment.source)
        self._agent = _Agent(self.experiment.rig, Policy.Settings(), self.experiment.period)
        self._estimator = EstimatorStage(self.experiment)
        self._generator = ReferenceStage(self.experiment)
        self._episodes = 0
        self.start(self.experiment.simulation.seed)

    @property
    def batched(self) -> bool:
        """Whether it can run several draws at once."""
        return self._estimator.part.batched

    @property
    def is_over(self) -> bool:
        """Whether the episode has reached the experiment's duration."""
        last = self.experiment.last_step
        return last is not None and self._simulator.measurement.step >= last

    def start(self, draws: int | Sequence[int]) -> None:
        """Begin an episode of the draw with this number, or of a batch of them."""
        self._episodes += 1
        self._draws = draws
        with without_warnings() if self._episodes > 1 else nullcontext():
            # The stages begin afresh when they see a new run.
            self._simulator = Simulator(self.experiment, run=self._episodes, draws=draws)  # type: ignore[arg-type]
            self._answer()

    def act(self, action: ArrayLike) -> None:
        """Send an action through the safety rules, and go on to the next sample."""
        measurement = self._simulator.measurement
        values = np.asarray(action, dtype=float)
        if values.shape != measurement.applied.shape:
            names = ", ".join(self.experiment.rig.inputs)
            cause = f"has the shape {values.shape}, but needs {measurement.applied.shape}: one for each of {names}."
            raise InputError(cause, key="action")
        if not all_finite(values):
            raise InputError(f"is not finite at {measurement.time:g} s. The policy may have diverged.", key="action")
        inputs = input_of(self._agent, values)
        with self._warnings_once():
            self._simulator.offer(Command(run=measurement.run, step=measurement.step, input=inputs))
            self._simulator.advance()
            self._answer()

    def _warnings_once(self) -> AbstractContextManager[None]:
        """Only the first episode that is stepped may warn. The one before it was started by `__init__`."""
        return without_warnings() if self._episodes > 2 else nullcontext()

    def _answer(self) -> None:
        measurement = self._simulator.measurement
        estimate = self._estimator.answer(measurement)
        reference = self._generator.answer(measurement)
        if estimate is None or reference is None:
            raise RunError(f"At {measurement.time:g} s {self._estimator.problem or self._generator.problem}.")
        self._estimate = estimate
        self._reference = reference

    def observation(self) -> Observation:
        """What a `Policy` would be given at this step."""
        return observe(self._agent, self._estimate, self._reference)

    def reward(self) -> Array:
        """Minus the mean square of the true errors at this step, each as a share of its output's span."""
        rig = self.experiment.rig
        true = self._simulator.plant.state[..., rig.output_index]
        errors = np.ascontiguousarray((true - self._reference.value) / rig.span[rig.output_index])
        reward: Array = -np.mean(errors**2, axis=-1)
        return reward

    def info(self) -> dict[str, Any]:
        """This step in SI units, as copies that the caller may keep. `input` is what was sent since the last step."""
        measurement = self._simulator.measurement
        batch = measurement.applied.shape[:-1]
        return {
            "draw": np.array(self._draws) if batch else self._draws,
            "time": np.full(batch, measurement.time) if batch else measurement.time,
            "true": self._simulator.plant.state.copy(),
            "measured": measurement.values.copy(),
            "reference": np.full((*batch, len(self.experiment.rig.outputs)), self._reference.value),
            "input": measurement.applied.copy(),
            "limited": measurement.limited.copy(),
        }
