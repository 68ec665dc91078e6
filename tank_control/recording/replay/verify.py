"""Recomputing each node's messages from its own recorded settings and inputs.

What a sender answers from its step `since` on depends only on that revision's experiment and on the inputs of
the steps that it answered. `answered` counts those, so it tells a step that the node missed, which replays
like any other, from one that only the bag lacks.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from tank_control.errors import InputError
from tank_control.experiments.deployment import STAGES
from tank_control.experiments.experiment import Experiment
from tank_control.loop.platform import describe_platform
from tank_control.loop.stages import STAGE_CLASSES
from tank_control.progress import Progress
from tank_control.recording.bags.bag import Bag, Run, Step
from tank_control.recording.bags.recorded_settings import RecordedSettings, json_object
from tank_control.recording.replay.differences import TOLERANCE, Difference, differences
from tank_control.recording.replay.verdict import Mismatch, Tally, UnverifiedSteps, Verdict
from tank_control.signals import Command, Computed, Estimate, Signal
from tank_control.terminal import without_warnings

_CLASS_BY_TOPIC = {STAGES[name].output: each for name, each in STAGE_CLASSES.items()}
_REMEMBERED = 256  # steps over which a gap in the bag can be bridged
_MOST_SENDERS = 64  # of one topic, that are followed at once


@dataclass
class _Chain:
    """One sender since it last began afresh. With no `stage`, it cannot be followed, for the `reason`."""

    since: int
    stage: Any = None
    tolerance: float = 0.0
    reason: str = ""
    seen: int = -1  # the step of its last message
    stretch: UnverifiedSteps | None = None


def _inputs(step: Step, message: Computed) -> tuple[Signal, ...] | None:
    """What the sender of `message` was given at `step`, if the bag has it."""
    if isinstance(message, Command):
        estimate = next((each for each in step.estimate if each.sender == message.estimate_sender), None)
        reference = next((each for each in step.reference if each.sender == message.reference_sender), None)
        return None if estimate is None or reference is None else (estimate, reference)
    if isinstance(message, Estimate) and len(step.measurement) > 1:
        for measurement in step.measurement:  # another program's plant may read its sensors again for a repeat
            if measurement.values.tobytes() == message.measured.tobytes():
                return (measurement,)
    sample = step.sample()
    return None if sample is None else (sample,)


def _answer(stage: Any, inputs: tuple[Signal, ...]) -> Computed | None:
    try:
        answer: Computed | None = stage.answer(*inputs)
    except Exception as error:  # a design may raise anything on inputs that its node was never given
        stage.problem = f"{type(error).__name__}: {error}"
        return None
    return answer


class _Topic:
    """Follows every sender of one topic through one run."""

    def __init__(self, name: str, settings: RecordedSettings, verdict: Verdict, tolerance: float | None) -> None:
        self.name = name
        self.tally = Tally()
        self._settings = settings
        self._verdict = verdict
        self._tolerance = tolerance
        self._chains: dict[str, _Chain] = {}

    def check(self, step: Step, history: dict[int, Step]) -> None:
        """Recompute this topic's messages of one step. `history` has the steps before it, by number."""
        for message in getattr(step, self.name):
            chain = self._chain(message)
            repeated = chain.seen == step.step
            chain.seen = step.step
            inputs = _inputs(step, message)
            reason = chain.reason or (self._catch_up(chain, message, history) if inputs else "")
            if inputs and not reason:
                self._judge(chain, message, step, _answer(chain.stage, inputs), repeated)
            elif not repeated:
                self._count_unverified(chain, message, reason or "the node's inputs at that step are not in the bag")

    def _chain(self, message: Computed) -> _Chain:
        chain = self._chains.get(message.sender)
        # A start that lies among steps that are known cannot be true, and shows as a mismatch.
        if chain is None or (message.since != chain.since and chain.seen < message.since <= message.step):
            self._chains.pop(message.sender, None)
            if len(self._chains) >= _MOST_SENDERS:
                del self._chains[min(self._chains, key=lambda sender: self._chains[sender].seen)]
            chain = self._begin(message)
            self._chains[message.sender] = chain
            self.tally.starts += 1
        return chain

    def _begin(self, message: Computed) -> _Chain:
        """A new stage, with the settings that the sender of `message` announced."""
        kind = _CLASS_BY_TOPIC[self.name]
        settings = self._settings
        announcement = settings.find(kind.section, message.sender, message.revision)
        stand_in = settings.stand_in if message.revision == 0 else None
        if announcement is None and not message.answered:
            return _Chain(message.since, reason="they come from another program")
        try:
            experiment = settings.experiment(announcement) if announcement else stand_in
            if experiment is None:
                return _Chain(message.since, reason=f"the {kind.section}'s settings are not in the bag")
            settings.require_trust(experiment, kind.section)
            stage = kind(experiment, message.sender)
        except InputError as error:
            self._verdict.refusal = self._verdict.refusal or error
            return _Chain(message.since, reason=f"the {kind.section}'s settings cannot be used here")
        stage.revision = message.revision
        return _Chain(message.since, stage, self._tolerance_for(announcement.platform if announcement else ""))

    def _tolerance_for(self, platform: str) -> float:
        """The tolerance for numbers that come from a `platform`. The verdict notes how that differs from this one."""
        there = json_object(platform)
        here = describe_platform()
        facts = {name: (there.get(name, "unset"), here.get(name, "unset")) for name in here | there}
        unlike = {name: (theirs, ours) for name, (theirs, ours) in facts.items() if theirs != ours}
        self._verdict.elsewhere |= unlike if there else {"platform": ("unknown", "known")}
        default = TOLERANCE if unlike else 0.0
        tolerance = default if self._tolerance is None else self._tolerance
        self._verdict.tolerance = max(self._verdict.tolerance, tolerance)
        return tolerance

    def _catch_up(self, chain: _Chain, message: Computed, history: dict[int, Step]) -> str:
        """Answer the steps that the sender did but that were not recomputed, or return why that cannot be."""
        last = chain.stage.last
        begin = last.step + 1 if last else chain.since
        lacking = message.answered - 1 - (last.answered if last else 0)
        could_be_missed = message.step - begin
        # A count that cannot be true is not caught up with, and so shows as a mismatch.
        is_behind = 0 < lacking <= could_be_missed if last else could_be_missed > 0
        if not is_behind:
            return ""
        if chain.stage.memoryless:  # what it missed leaves no trace, but for the count
            chain.stage.last = replace(message, step=message.step - 1, answered=message.answered - 1)
            return ""
        # Which steps it answered is known only if it answered them all.
        answered_all = lacking == could_be_missed
        if answered_all and 0 < lacking <= _REMEMBERED:
            steps = [history.get(at) for at in range(begin, message.step)]
            if self._bridge(chain, message, steps):
                return ""
        chain.stage = None
        chain.reason = (
            f"the bag lacks messages of steps {begin} to {message.step - 1}, on which these depend"
            if last
            else f"the node began at step {chain.since}, and that start is not in the bag"
        )
        return chain.reason

    def _bridge(self, chain: _Chain, message: Computed, steps: list[Step | None]) -> bool:
        """Answer the `steps` before `message`. False, with nothing done, if the bag does not tell all their inputs."""
        known = []
        for step in steps:
            if step is None or (inputs := _inputs(step, message)) is None:
                return False
            if isinstance(message, Command) and _is_ambiguous(step, message, chain.stage.last):
                return False
            known.append((step, inputs))
        for step, inputs in known:
            answer = _answer(chain.stage, inputs)
            recorded = getattr(step, self.name)
            if answer and not any(each.sender == answer.sender for each in recorded):
                recorded.append(answer)  # for the controller to catch up with in its turn
        return True

    def _judge(self, chain: _Chain, message: Computed, step: Step, answer: Computed | None, repeated: bool) -> None:
        chain.stretch = None
        if answer is None:
            found = [Difference("step", "answered", f"no answer: {chain.stage.problem}")]
        else:
            found, gap = differences(chain.stage.experiment.rig, message, answer, chain.tolerance)
            self._verdict.largest_gap = max(self._verdict.largest_gap, gap)
        if found:
            self.tally.add_mismatch(Mismatch(step.run, self.name, step.step, message.time, message.sender, found))
        elif not repeated:
            self.tally.verified += 1

    def _count_unverified(self, chain: _Chain, message: Computed, reason: str) -> None:
        is_new = chain.stretch is None or chain.stretch.reason != reason
        if chain.stretch is None or is_new:
            chain.stretch = UnverifiedSteps(message.sender, reason, message.step, message.step)
        chain.stretch.last = message.step
        self.tally.add_unverified(chain.stretch, is_new=is_new)


def _is_ambiguous(step: Step, command: Command, last: Command | None) -> bool:
    """Whether the controller may have used other senders' messages at `step` than it did for `command`."""
    sources = command.estimate_sender, command.reference_sender
    if last is not None and (last.estimate_sender, last.reference_sender) != sources:
        return True
    return any(each.sender not in sources for each in (*step.estimate, *step.reference))


def verify(
    bag: Bag,
    runs: Sequence[Run] | None = None,
    *,
    trusted: frozenset[str] = frozenset(),
    stand_in: Experiment | None = None,
    tolerance: float | None = None,
) -> Verdict:
    """Recompute the `runs`, by default all. With no `tolerance`, it is 0 for a bag from a platform like this."""
    runs = bag.runs if runs is None else runs
    verdict = Verdict({run: {} for run in runs})
    following: dict[Run, tuple[list[_Topic], dict[int, Step]]] = {}
    with without_warnings(), Progress(f"Replaying {bag.path.name}", sum(run.length for run in runs)) as progress:
        for done, step in enumerate(bag.steps(runs)):
            if step.run not in following:
                settings = RecordedSettings(bag, step.run, trusted, stand_in)
                topics = [_Topic(name, settings, verdict, tolerance) for name in _CLASS_BY_TOPIC]
                following[step.run] = (topics, {})
                verdict.tallies[step.run] = {topic.name: topic.tally for topic in topics}
            topics, history = following[step.run]
            for topic in topics:
                topic.check(step, history)
            history[step.step] = step
            if len(history) > _REMEMBERED:
                del history[next(iter(history))]
            if step.step == step.run.last:
                del following[step.run]
            progress.update(done)
    verdict.cut = bag.findings.cut
    verdict.damage = bag.damage
    return verdict
