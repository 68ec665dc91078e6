"""What the nodes' diagnostics say about a rig. It needs no ROS."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from tank_control.experiments.deployment import COMPUTING, PLANTS

SILENCE = 3.5  # s with no report, after which a node counts as gone
NO_PLANT = "no plant reports"
FOREIGN_PLANT = "plant"
"""The kind of report that an onlooker writes for another program's plant, from its measurements."""

_LAST_STATES = ("finished", "ended")  # a plant reports one of these as it leaves
_PLANT_KINDS = (*PLANTS, FOREIGN_PLANT)


def list_nodes(kinds: Iterable[str]) -> str:
    """Nodes in a sentence, as in "the estimator and the controller"."""
    return " and ".join(f"the {kind}" for kind in kinds)


@dataclass(frozen=True)
class Report:
    """The last diagnostics of one start of one node."""

    kind: str
    level: int
    message: str
    values: dict[str, str]
    age: float  # s

    @property
    def last(self) -> bool:
        """Whether the node sent it as it left, so that it stays true."""
        return self.values.get("state") in _LAST_STATES

    @property
    def silent(self) -> bool:
        """Whether it is too old to be believed."""
        return self.age > SILENCE and not self.last

    def number(self, key: str) -> float | None:
        """One of the values, if it is a finite number."""
        try:
            number = float(self.values[key])
        except (KeyError, ValueError):
            return None
        return number if math.isfinite(number) else None


@dataclass(frozen=True)
class RigReport:
    """The reports from one namespace."""

    namespace: str
    reports: list[Report]

    @cached_property
    def nodes(self) -> dict[str, Report]:
        """The newest report of each kind of node."""
        oldest_first = sorted(self.reports, key=lambda report: -report.age)
        return {report.kind: report for report in oldest_first}

    @property
    def plant(self) -> Report | None:
        """The newest report of a plant. One that has left counts only if no other runs."""
        plants = [report for report in self.reports if report.kind in _PLANT_KINDS]
        running = [report for report in plants if not report.last and not report.silent]
        return min(running or plants, key=lambda report: report.age, default=None)

    @property
    def state(self) -> str:
        """The plant's state; "silent" if it has stopped reporting, and "unknown" if it never has."""
        if self.plant is None:
            return "unknown"
        if self.plant.silent:
            return "silent"
        return self.plant.values.get("state", "unknown")

    @property
    def over(self) -> bool:
        """Whether the plant has left in good order: at the end of its duration, or because it was told to."""
        return self.plant is not None and self.plant.last

    @property
    def error(self) -> float | None:
        """The largest control error, unless it would rest on readings that are missing or false."""
        controller = self.nodes.get("controller")
        if controller is None or controller.silent or self.state == "offline":
            return None
        if self.plant is not None and "failed_sensors" in self.plant.values:
            return None
        return controller.number("error")

    @property
    def problems(self) -> list[str]:
        """Everything that is not as it should be, in words, the worst first."""
        if self.plant is not None and self.over:
            return [f"{self.plant.kind}: {self.plant.message}"] if self.plant.level else []
        found = [] if self.plant else [NO_PLANT]
        found += [f"{kind}: silent for {report.age:.0f} s" for kind, report in self.nodes.items() if report.silent]
        found += self._disagreement()
        troubled = [report for report in self.nodes.values() if report.level and not report.silent]
        troubled.sort(key=lambda report: (-report.level, report.kind not in _PLANT_KINDS))
        return found + [f"{report.kind}: {report.message}" for report in troubled]

    def _disagreement(self) -> list[str]:
        """The plant is not compared, since it keeps the rig that it started with when the model is changed."""
        by_model = defaultdict(list)
        for kind in COMPUTING:
            report = self.nodes.get(kind)
            if report is not None and not report.silent and "rig" in report.values:
                by_model[report.values["rig"]].append(kind)
        if len(by_model) < 2:
            return []
        groups = "; another in ".join(list_nodes(kinds) for kinds in sorted(by_model.values(), key=len))
        return [f"the nodes disagree about the rig: one model is in {groups}. Set it again, or start them again"]
