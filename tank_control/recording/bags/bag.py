"""A bag as the rigs and runs in it, and those as steps in order.

Messages are recorded as they arrive, so one topic may be many steps ahead of another. A first pass finds the
runs, the settings, and how far out of order the messages are. Later passes hold back just that many steps.
"""

import heapq
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tank_control.errors import InputError, suggest
from tank_control.progress import Progress
from tank_control.recording.bags import cdr
from tank_control.recording.bags.definitions import KINDS, MEASUREMENT, SETPOINT, SETTINGS, Announcement, Kind
from tank_control.recording.bags.entries import Findings, Topic
from tank_control.recording.bags.storage import Storage
from tank_control.signals import Command, Estimate, Measurement, Reference, TrueState
from tank_control.terminal import printable

MOST_DISORDER = 50_000  # steps that are held back, at most
_TOPICS_SHOWN = 50
_KIND_OF = {(kind.topic, kind.type): kind for kind in KINDS}
_NAMESPACE = re.compile(r"(/\w{1,200})*", re.ASCII)  # so it is also safe as the name of a folder


@dataclass(eq=False)
class Run:
    """What a bag has of one start of one rig's plant. `number` counts the rig's runs from 1."""

    namespace: str
    identity: int
    number: int = 0
    counts: Counter[Kind] = field(default_factory=Counter)
    first: int = 2**64  # step
    last: int = 0
    shape: tuple[int, int] = (0, 0)  # how many sensors and pumps the first measurement has
    disorder: int = 0  # the most steps by which a message came after a later one

    @property
    def length(self) -> int:
        """How many steps were measured, at most."""
        return min(self.counts[MEASUREMENT], self.last - self.first + 1)


@dataclass(slots=True)
class Step:
    """Every message of one step. There can be several of a kind: repeats, and those of other senders."""

    run: Run
    step: int
    measurement: list[Measurement] = field(default_factory=list)
    estimate: list[Estimate] = field(default_factory=list)
    reference: list[Reference] = field(default_factory=list)
    command: list[Command] = field(default_factory=list)
    true_state: list[TrueState] = field(default_factory=list)

    def sample(self) -> Measurement | None:
        """The measurement or, where the bag lacks it, the copy that an estimate carries."""
        if self.measurement:
            return self.measurement[0]
        copy = next((estimate for estimate in self.estimate if estimate.measured.size), None)
        if copy is None:
            return None
        return Measurement(
            run=copy.run,
            step=copy.step,
            time=copy.time,
            values=copy.measured,
            applied=copy.applied,
            limited=copy.limited,
        )


class _Backlog:
    """The steps of one run that may still get a message. They wait as bytes, which take less room."""

    def __init__(self, run: Run) -> None:
        self.expected = run.counts.total()
        self._room = min(run.disorder, MOST_DISORDER) + 1
        self._messages: dict[int, list[tuple[Kind, bytes]]] = {}
        self._order: list[int] = []
        self._passed = -1

    def add(self, step: int, kind: Kind, data: bytes) -> bool:
        """Hold a message back. False if it comes too late, since its step has been given out."""
        self.expected -= 1
        if step <= self._passed:
            return False
        if step not in self._messages:
            self._messages[step] = []
            heapq.heappush(self._order, step)
        self._messages[step].append((kind, data))
        return True

    def ready(self) -> Iterator[tuple[int, list[tuple[Kind, bytes]]]]:
        """Give out the steps that can get no further message, in order."""
        held_back = self._room if self.expected > 0 else 0
        while len(self._order) > held_back:
            self._passed = heapq.heappop(self._order)
            yield self._passed, self._messages.pop(self._passed)


class Bag:
    """A bag's folder or data file, by whichever recorder. Raises `InputError` if it has no rig."""

    def __init__(self, path: str | Path) -> None:
        self._storage = Storage(Path(path))
        self.path = self._storage.path
        self.findings = Findings()
        self.announcements: dict[str, list[Announcement]] = {}  # by namespace, in the order of recording
        self._runs: dict[tuple[str, int], Run] = {}
        self._routes: dict[tuple[str, str], tuple[str, Kind] | None] = {}
        self.contradicted: dict[Run, int] = {}  # the first step of a run that was measured twice, differently
        self._malformed = Counter[str]()  # by topic
        self._late = Counter[str]()
        counts = self._survey()
        self.runs = [run for run in self._runs.values() if run.counts[MEASUREMENT]]
        if not self.runs:
            raise InputError(self._contents(counts), source=str(self.path))
        numbers = Counter[str]()
        for run in self.runs:
            numbers[run.namespace] += 1
            run.number = numbers[run.namespace]
        self.namespaces = sorted(numbers)

    def _route(self, topic: Topic) -> tuple[str, Kind] | None:
        """The namespace and the kind of a topic of a rig's loop or settings; None for any other."""
        key = topic.name, topic.type
        if key not in self._routes:
            namespace, _, name = f"/{topic.name.removeprefix('/')}".rpartition("/")
            kind = _KIND_OF.get((name, topic.type))
            if kind and topic.hash.startswith("RIHS01") and topic.hash != kind.hash:
                cause = f"its {topic.type} has other fields than this release knows. Use the release that recorded it."
                raise InputError(cause, key=topic.name, source=str(self.path))
            usable = kind is not SETPOINT and topic.serialization == "cdr" and _NAMESPACE.fullmatch(namespace)
            self._routes[key] = (namespace or "/", kind) if kind and usable else None
        return self._routes[key]

    def _survey(self) -> Counter[str]:
        """The first pass. Returns how many messages each topic has."""
        counts = Counter[str]()
        texts: dict[str, str] = {}
        with Progress(f"Reading {self.path.name}", None, "messages") as progress:
            for done, (topic, _, data) in enumerate(self._storage.entries(self.findings)):
                progress.update(done)
                counts[topic.name] += 1
                if (route := self._route(topic)) is None:
                    continue
                namespace, kind = route
                try:
                    if kind is SETTINGS:
                        self._keep(namespace, cdr.decode(SETTINGS, data), texts)
                    else:
                        self._count(namespace, kind, data)
                except cdr.MalformedError:
                    self._malformed[topic.name] += 1
        return counts

    def _keep(self, namespace: str, announcement: Announcement, texts: dict[str, str]) -> None:
        for name in ("experiment", "resolved", "platform"):  # these mostly repeat, so one copy of each text is kept
            text = getattr(announcement, name)
            setattr(announcement, name, texts.setdefault(text, text))
        self.announcements.setdefault(namespace, []).append(announcement)

    def _count(self, namespace: str, kind: Kind, data: bytes) -> None:
        identity, step = cdr.place(kind, data)
        if (run := self._runs.get((namespace, identity))) is None:
            run = Run(namespace, identity)
            self._runs[namespace, identity] = run
        if kind is MEASUREMENT and not run.counts[kind]:
            measurement = cdr.decode(kind, data)
            run.shape = measurement.values.size, measurement.applied.size
        run.counts[kind] += 1
        if step > run.last:
            run.last = step
        elif run.last - step > run.disorder:
            run.disorder = run.last - step
        if step < run.first:
            run.first = step

    def _contents(self, counts: Counter[str]) -> str:
        """Why the bag is refused, with what it holds instead of a rig."""
        topics = sorted(self.findings.topics.values(), key=lambda topic: topic.name)
        shown = topics[:_TOPICS_SHOWN]
        lines = [printable(f"{topic.name} ({topic.type}): {counts[topic.name]} messages") for topic in shown]
        if len(topics) > len(shown):
            lines.append(f"and {len(topics) - len(shown)} more topics")
        held = "".join(f"\n  {line}" for line in lines or ["no topic at all"])
        faults = "".join(f"\n{fault}." for fault in (*self.findings.cut, *self.damage))
        return (
            f"has no rig in it, for which it needs a topic measurement of {MEASUREMENT.type}. It holds:{held}{faults}"
        )

    @property
    def damage(self) -> list[str]:
        """A sentence for each thing that is wrong with the bag, but for a cut. Passes over it may find more."""
        sentences = [
            *self.findings.damaged,
            *(f"{count} messages on {name} cannot be decoded" for name, count in self._malformed.items()),
            *(f"{count} messages on {name} are over {MOST_DISORDER} steps late" for name, count in self._late.items()),
        ]
        return [*map(printable, sentences)]

    def runs_of(self, namespace: str | None = None, number: int | None = None) -> list[Run]:
        """The runs of one rig, or of all; only those of one `number`, if that is given."""
        wanted = None if namespace is None else f"/{namespace.strip('/')}"
        if wanted not in (None, *self.namespaces):
            cause = f'has no rig "{wanted}". {suggest(wanted, self.namespaces)}'
            raise InputError(cause, key="--namespace", source=str(self.path))
        runs = [run for run in self.runs if wanted in (None, run.namespace)]
        if not (chosen := [run for run in runs if number in (None, run.number)]):
            cause = f"has no run {number}. Choose from 1 to {max(run.number for run in runs)}."
            raise InputError(cause, key="--run", source=str(self.path))
        return chosen

    def one_run(self, namespace: str | None = None, number: int | None = None) -> Run:
        """The run of that `number`, or else the longest. A bag of several rigs needs a `namespace`."""
        if namespace is None and len(self.namespaces) > 1:
            cause = f"has several rigs: {', '.join(self.namespaces)}. Choose one with --namespace."
            raise InputError(cause, source=str(self.path))
        return max(self.runs_of(namespace, number), key=lambda run: run.length)

    def steps(self, runs: Collection[Run]) -> Iterator[Step]:
        """Each run's steps in rising order. Runs that overlap in time come mixed."""
        backlogs = {(run.namespace, run.identity): (run, _Backlog(run)) for run in runs}
        self._late.clear()
        malformed = Counter[str]()
        for topic, _, data in self._storage.entries(Findings()):
            if (route := self._route(topic)) is None:
                continue
            namespace, kind = route
            if kind is SETTINGS:
                continue
            try:
                identity, step = cdr.place(kind, data)
            except cdr.MalformedError:
                malformed[topic.name] += 1
                continue
            if (namespace, identity) not in backlogs:
                continue
            run, backlog = backlogs[namespace, identity]
            if not backlog.add(step, kind, data):
                self._late[topic.name] += 1
            for step, messages in backlog.ready():
                decoded = _decoded(Step(run, step), messages, malformed)
                if len({each.values.tobytes() for each in decoded.measurement}) > 1:
                    self.contradicted.setdefault(run, step)
                yield decoded
            if backlog.expected <= 0:  # whatever a running recorder has added since the first pass is left out
                del backlogs[namespace, identity]
                if not backlogs:
                    break
        self._malformed |= malformed


def _decoded(step: Step, messages: list[tuple[Kind, bytes]], malformed: Counter[str]) -> Step:
    for kind, data in messages:
        try:
            of_its_kind: list[Any] = getattr(step, kind.topic)
            of_its_kind.append(cdr.decode(kind, data))
        except cdr.MalformedError:
            malformed[f"{step.run.namespace.rstrip('/')}/{kind.topic}"] += 1
    return step
