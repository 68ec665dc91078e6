"""What the nodes' diagnostics say about a rig. It needs no ROS."""

import math
from dataclasses import dataclass
from functools import cached_property

from tank_control.experiments.deployment import PLANTS

SILENCE = 3.5  # s with no report, after which a node counts as gone
NO_PLANT = "no plant reports"


@dataclass(frozen=True)
class Report:
    """The last diagnostics of one start of one node."""

    kind: str
    level: int
    message: str
    values: dict[str, str]
    age: float  # s

    @property
    def silent(self) -> bool:
        """Whether it is too old to be believed."""
        return self.age > SILENCE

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
        return {report.kind: report for report in sorted(self.reports, key=lambda report: -report.age)}

    @property
    def plant(self) -> Report | None:
        """The newest report of a plant."""
        return min((self.nodes[kind] for kind in PLANTS if kind in self.nodes), key=lambda r: r.age, default=None)

    @property
    def state(self) -> str:
        """The plant's state; "silent" if it has stopped reporting, and "unknown" if it never has."""
        if self.plant is None:
            return "unknown"
        return "silent" if self.plant.silent else self.plant.values.get("state", "unknown")

    @property
    def problems(self) -> list[str]:
        """Everything that is not as it should be, in words, the worst first."""
        found = [] if self.plant else [NO_PLANT]
        found += [f"{kind}: silent for {report.age:.0f} s" for kind, report in self.nodes.items() if report.silent]
        troubled = [report for report in self.nodes.values() if report.level and not report.silent]
        return found + [
            f"{r.kind}: {r.message}" for r in sorted(troubled, key=lambda r: (-r.level, r.kind not in PLANTS))
        ]
