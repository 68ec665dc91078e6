"""What a replay found, and how it is told."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from tank_control.errors import InputError
from tank_control.recording.bags.bag import Run
from tank_control.recording.replay.differences import Difference
from tank_control.terminal import printable

_MOST_KEPT = 100  # mismatches and stretches that are kept, for each topic of each run
_MOST_PRINTED = 5  # stretches that are printed


@dataclass(frozen=True)
class Mismatch:
    """A message that its node's settings and inputs do not give."""

    run: Run
    topic: str
    step: int
    time: float
    sender: str
    differences: list[Difference]


@dataclass
class UnverifiedSteps:
    """Steps at which one sender's messages could not be recomputed, and why."""

    sender: str
    reason: str
    first: int
    last: int


@dataclass
class Tally:
    """The messages of one topic in one run. A repeated step counts once."""

    verified: int = 0
    mismatched: int = 0
    unverified: int = 0
    starts: int = 0  # how often a sender began afresh
    mismatches: list[Mismatch] = field(default_factory=list)
    stretches: list[UnverifiedSteps] = field(default_factory=list)

    def add_mismatch(self, mismatch: Mismatch) -> None:
        """Count one, and keep it if it is among the first."""
        self.mismatched += 1
        if len(self.mismatches) < _MOST_KEPT:
            self.mismatches.append(mismatch)

    def add_unverified(self, stretch: UnverifiedSteps, *, is_new: bool) -> None:
        """Count one more message of a stretch."""
        self.unverified += 1
        if is_new and len(self.stretches) < _MOST_KEPT:
            self.stretches.append(stretch)


@dataclass
class Verdict:
    """The outcome for a whole bag."""

    tallies: dict[Run, dict[str, Tally]] = field(default_factory=dict)
    tolerance: float = 0.0  # the widest that was used
    largest_gap: float = 0.0  # within it
    elsewhere: dict[str, tuple[Any, Any]] = field(default_factory=dict)  # what differs: (there, here)
    refusal: InputError | None = None  # the first settings that could not be used here
    cut: list[str] = field(default_factory=list)
    damage: list[str] = field(default_factory=list)

    def _total(self, what: str) -> int:
        return sum(getattr(tally, what) for topics in self.tallies.values() for tally in topics.values())

    @property
    def verified(self) -> int:
        """How many messages were recomputed and found equal."""
        return self._total("verified")

    @property
    def unverified(self) -> int:
        """How many could not be recomputed."""
        return self._total("unverified")

    @property
    def mismatches(self) -> list[Mismatch]:
        """The first ones of each topic. Within a run they are in the order in which they came about."""
        ordered: list[Mismatch] = []
        for topics in self.tallies.values():
            of_run = [mismatch for tally in topics.values() for mismatch in tally.mismatches]
            ordered += sorted(of_run, key=lambda mismatch: mismatch.step)
        return ordered

    @property
    def outcome(self) -> str:
        """One of: mismatch, damaged, refused, nothing verified, match in part, match."""
        if self._total("mismatched"):
            return "mismatch"
        if self.damage:
            return "damaged"
        if self.refusal:
            return "refused"
        if not self.verified:
            return "nothing verified"
        whole = all(tally.verified for topics in self.tallies.values() for tally in topics.values())
        return "match" if whole and not self.unverified else "match in part"

    def as_dict(self) -> dict[str, Any]:
        """The content of `replay.json`."""

        def topic(tally: Tally) -> dict[str, Any]:
            return {
                **{name: getattr(tally, name) for name in ("verified", "mismatched", "unverified", "starts")},
                "mismatches": [
                    {"step": each.step, "sender": each.sender, "fields": [*map(vars, each.differences)]}
                    for each in tally.mismatches
                ],
                "unverified_stretches": [*map(vars, tally.stretches)],
            }

        return {
            "format": 1,
            "outcome": self.outcome,
            "tolerance": self.tolerance,
            "largest_gap": self.largest_gap,
            "cut": self.cut,
            "damage": self.damage,
            "runs": [
                {"namespace": run.namespace, "run": run.number, **{name: topic(each) for name, each in topics.items()}}
                for run, topics in self.tallies.items()
            ],
        }

    def describe(self) -> str:
        """A few lines for each run. The last line is the outcome."""
        lines = []
        runs = Counter(run.namespace for run in self.tallies)
        for run, topics in self.tallies.items():
            which = f", run {run.number}" if runs[run.namespace] > 1 or run.number > 1 else ""
            lines.append(f"Rig {run.namespace}{which}: steps {run.first} to {run.last}")
            for name, tally in topics.items():
                lines += _topic_lines(name, tally)
        lines += [f"{sentence}, and was read up to the cut." for sentence in self.cut]
        lines += [f"{sentence}." for sentence in self.damage]
        if self.elsewhere:
            facts = "; ".join(f"{name} {there} there, {here} here" for name, (there, here) in self.elsewhere.items())
            lines.append(f"Recorded on another machine or with other libraries ({facts}).")
        if self.tolerance:
            lines.append(
                f"Judged by a tolerance of {self.tolerance:g} of each quantity's range. "
                f"The largest difference within it was {self.largest_gap:.2g}."
            )
        return "\n".join(map(printable, [*lines, self._last_line()]))

    def _last_line(self) -> str:
        equal = f"{self.verified} messages agree {'within the tolerance' if self.tolerance else 'bit for bit'}"
        if self.outcome == "mismatch":
            first = self.mismatches[0]
            field, *others = first.differences
            also = f" Also {', '.join(other.field for other in others)}." if others else ""
            where = f" of rig {first.run.namespace}, run {first.run.number}" if len(self.tallies) > 1 else ""
            return (
                f"Mismatch, first at step {first.step} ({first.time:g} s){where}: {first.topic}.{field.field} was "
                f"recorded as {field.recorded}, but comes out as {field.recomputed}.{also}"
            )
        if self.outcome == "damaged":
            return f'Damaged: a part of the bag is lost. In the rest {equal}. "tankctl recover" saves that rest.'
        if self.outcome == "refused":
            return f"Not checked to the end: some settings cannot be used here. Of the rest, {equal}."
        if self.outcome == "nothing verified":
            return "Nothing could be verified. With --set, the measurements can still be answered afresh."
        if self.outcome == "match":
            return f"Match: all {equal}."
        rest = f"{self.unverified} are unverified" if self.unverified else "some topics are not in the bag"
        return f"Match in part: {equal}, and {rest}."


def _topic_lines(name: str, tally: Tally) -> list[str]:
    counts = {"verified": tally.verified, "differ": tally.mismatched, "unverified": tally.unverified}
    told = ", ".join(f"{count} {what}" for what, count in counts.items() if count) or "not in the bag"
    restarts = f" (began afresh {tally.starts} times)" if tally.starts > 1 else ""
    lines = [f"  {name:9}  {told}{restarts}"]
    for mismatch in tally.mismatches[:1]:
        lines.append(f"    step {mismatch.step} is the first to differ, in {mismatch.differences[0].field}")
    for stretch in tally.stretches[:_MOST_PRINTED]:
        steps = f"steps {stretch.first} to {stretch.last}" if stretch.last > stretch.first else f"step {stretch.first}"
        lines.append(f"    {steps} unverified: {stretch.reason}")
    if len(tally.stretches) > _MOST_PRINTED:
        lines.append("    and more such stretches")
    return lines
