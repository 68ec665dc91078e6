"""From a bag's steps to the samples that make the rows of `run.csv`."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from tank_control.recording.bags.bag import Step
from tank_control.results.sample import Sample
from tank_control.signals import Signal

_S = TypeVar("_S", bound=Signal)


def choose(messages: Sequence[_S], sender: str | None) -> _S | None:
    """Of a step's messages, the one of `sender`, or else the first."""
    if len(messages) > 1:
        return next((message for message in messages if message.sender == sender), messages[0])
    return messages[0] if messages else None


def samples(steps: Iterable[Step]) -> Iterator[Sample]:
    """A sample for each step of one run that was measured. Of two controllers, the earlier one counts."""
    held: Sample | None = None
    obeyed: str | None = None
    for step in steps:
        if (measurement := step.sample()) is None:
            continue
        if held is not None:
            if measurement.step == held.measurement.step + 1:
                held.acted = measurement.applied
            yield held
        command = choose(step.command, obeyed)
        obeyed = command.sender if command else obeyed
        held = Sample(
            measurement,
            choose(step.estimate, command.estimate_sender if command else None),
            choose(step.reference, command.reference_sender if command else None),
            command,
            choose(step.true_state, measurement.sender),
        )
    if held is not None:
        yield held
