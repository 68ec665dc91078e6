"""What the three computing stages share: runs, repeated steps, and revisions of their settings."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

from tank_control.experiments.experiment import Experiment
from tank_control.experiments.overrides import flatten
from tank_control.signals import Computed, Signal

_Answer = TypeVar("_Answer", bound=Computed)


class Stage(ABC, Generic[_Answer]):
    """One stage, as one start of one node has it.

    What it answers from a step `since` on depends only on that revision's experiment and on the inputs of
    the steps that it answered. So a new stage that is given those recomputes them exactly.
    """

    section: ClassVar[str]

    def __init__(self, experiment: Experiment, sender: str = "") -> None:
        self.sender = sender
        self.experiment = experiment  # of the newest revision
        self.part = self._design(experiment)  # likewise: the estimator, controller or generator
        self.revision = 0
        self.last: _Answer | None = None
        self.problem = ""  # what keeps it from answering properly, in words

    @abstractmethod
    def _design(self, experiment: Experiment) -> Any:
        """The part that `experiment` asks for, or an `InputError`."""

    def retune(self, experiment: Experiment, part: Any = None) -> None:
        """Begin afresh with `experiment` at the next step. If it is refused, nothing changes.

        `part` is that of a new stage for `experiment`, where one was made ahead.
        """
        self.part = self._design(experiment) if part is None else part
        self.experiment = experiment
        self.revision += 1

    @property
    def memoryless(self) -> bool:
        """Whether an answer depends on its own step's inputs alone."""
        return False

    def resolved(self) -> dict[str, Any]:
        """The newest revision's settings by dotted key, derived values included."""
        name = getattr(self.experiment, self.section).name
        return flatten({"type": name, **self.part.settings.as_dict()}, self.section)

    def _previous(self, signal: Signal) -> _Answer | None:
        """The last answer in the run of `signal`."""
        return self.last if self.last is not None and self.last.run == signal.run else None

    def _sign(self, answer: _Answer, signal: Signal, continues: _Answer | None) -> _Answer:
        """Fill in the header. `continues` is the last answer, unless the stage began afresh."""
        answer.run = signal.run
        answer.step = signal.step
        answer.time = signal.time
        answer.sender = self.sender
        if continues is None:
            answer.since = signal.step
            answer.revision = self.revision
            answer.answered = 1
        else:
            answer.since = continues.since
            answer.revision = continues.revision
            answer.answered = continues.answered + 1
        self.last = answer
        return answer
