"""What the estimator, reference and controller nodes share."""

import hashlib
import importlib
import json
import time
from typing import Any, Generic, TypeVar

from tank_control.errors import InputError
from tank_control.experiments.deployment import STAGES
from tank_control.experiments.experiment import REGISTRIES, Experiment
from tank_control.loop.stage import Stage
from tank_control.msg import Settings
from tank_control.nodes.loop_node import LoopNode
from tank_control.nodes.runs import Runs
from tank_control.plants.rig import Rig
from tank_control.ros.diagnostics import ERROR, OK, WARN, Health
from tank_control.ros.parameters import Described, describe_section, describe_type
from tank_control.signals import Computed, Measurement

_S = TypeVar("_S", bound=Stage[Any])
_OLD_STEP = "the plant's step has gone back, so it is ignored: a plant that starts again must take a new value of run"

# What the designs import only when they first need it.
_LIBRARIES = {
    "estimator": ("scipy.linalg",),
    "controller": ("scipy.linalg", "scipy.optimize", "osqp"),
    "reference": ("scipy.optimize",),
}


def preload(section: str) -> None:
    """Import all that a new type or set point could need. In mid-run that would take long enough to stop the pumps."""
    for name in REGISTRIES[section].names:
        REGISTRIES[section].find(name)
    for library in _LIBRARIES[section]:
        importlib.import_module(library)


def _fingerprint(rig: Rig) -> str:
    """A few characters that are the same for equal models, by which an onlooker sees whether nodes agree."""
    return hashlib.sha256(json.dumps(rig.as_dict()).encode()).hexdigest()[:8]


class StageNode(LoopNode, Generic[_S]):
    """Runs one stage, and publishes its answers on the topic that `STAGES` names."""

    def __init__(self, stage: type[_S], **options: Any) -> None:
        super().__init__(stage.section, **options)
        preload(stage.section)
        self.stage = stage(self.experiment, self.sender)
        self.runs = Runs(max(self.experiment.timeout, 1.0))
        self.topics = STAGES[self.kind]
        self._answers = self.advertise(self.topics.output)
        self._announced: tuple[int, int, int] | None = None  # run, revision and step of the newest announcement
        self._sent: tuple[int, int] | None = None  # run and revision of the last answer
        self._sent_at = 0.0
        self._problem = ""  # the last one that was logged

    def on_measurement(self, measurement: Measurement, stamp: int) -> None:
        """Answer a sample, for a stage that needs nothing else."""
        if self.runs.admits(measurement):
            stage: Any = self.stage
            if stage.last and stage.last.run == measurement.run and measurement.step < stage.last.step:
                stage.problem = _OLD_STEP
            self.send(stage.answer(measurement), stamp)

    def send(self, answer: Computed | None, stamp: int) -> None:
        """Publish what the stage answered, after the settings that it came from."""
        if self.stage.problem != self._problem:
            self._problem = self.stage.problem
            if self._problem:
                self.get_logger().warning(self._problem)
        if answer is None:
            return
        if (answer.run, answer.revision) != self._sent:
            self._announce_start(answer)
        self._answers.send(answer, stamp)
        self._sent_at = time.monotonic()

    def _announce_start(self, answer: Computed) -> None:
        """`answer` is the first of a run or of a revision."""
        if self._sent is None and answer.step:
            self.get_logger().warning(
                f"Joined the run at step {answer.step} with the settings of its file. Any that were changed "
                "while an earlier start of this node ran are lost."
            )
        self._sent = answer.run, answer.revision
        if answer.revision == self.stage.revision and self._announced != (*self._sent, answer.step):
            message = self.announcement()
            message.step = answer.step
            self.announce(message)

    def retune(self, experiment: Experiment) -> None:
        if not experiment.rig.has_parts_of(self.experiment.rig):
            cause = "must keep its tanks, pumps, sensors and outputs while the loop runs. Start the loop again."
            raise InputError(cause, key="rig")
        self.redesign(experiment)

    def redesign(self, experiment: Experiment) -> None:
        """Give the stage new settings for the same plumbing, or raise `InputError`."""
        self.stage.retune(experiment)

    def retuned(self) -> None:
        self._rig_fingerprint = _fingerprint(self.experiment.rig)
        super().retuned()

    def describe(self) -> dict[str, Described]:
        name = getattr(self.stage.experiment, self.kind).name
        settings = self.stage.part.settings
        return super().describe() | describe_type(self.kind, name) | describe_section(self.kind, settings)

    def sections_in_use(self) -> dict[str, Any]:
        name = getattr(self.stage.experiment, self.kind).name
        return {self.kind: {"type": name, **self.stage.part.settings.as_dict()}}

    def announcement(self) -> Settings:
        stage = self.stage
        message = super().announcement()
        if stage.last is not None:
            message.run = stage.last.run
            message.step = stage.last.step + 1
        message.revision = stage.revision
        message.experiment = stage.experiment.to_json()
        message.resolved = json.dumps(stage.resolved())
        return message

    def announce(self, message: Settings) -> None:
        self._announced = message.run, message.revision, message.step
        super().announce(message)

    @property
    def waiting(self) -> bool:
        """Whether it has had nothing to answer for longer than the plant's timeout."""
        return self.stage.last is None or time.monotonic() - self._sent_at > max(self.experiment.timeout, 1.0)

    def examine(self) -> Health:
        stage = self.stage
        values = super().examine().values
        values |= {"type": getattr(stage.experiment, self.kind).name, "revision": stage.revision}
        values["rig"] = self._rig_fingerprint
        if stage.last is not None:
            values |= {"run": stage.last.run, "step": stage.last.step}
        if self.runs.contested:
            return Health(ERROR, "two plants publish in this namespace; the later one is ignored", values)
        if stage.problem:
            return Health(ERROR, stage.problem, values)
        if self.waiting:
            needs = " and ".join(f"{'an' if topic[0] in 'aeiou' else 'a'} {topic}" for topic in self.topics.inputs)
            return Health(WARN, f"waiting for {needs}", values)
        return Health(OK, "running", values)
