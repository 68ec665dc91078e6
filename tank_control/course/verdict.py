"""Whether a run meets each spec."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tank_control.experiments.specs import Spec
from tank_control.results.shown_units import error_scale
from tank_control.terminal import aligned


@dataclass(frozen=True)
class Finding:
    """One spec with its value, in the rig's units.

    The value is None where the figure does not exist, which fails. A `note` says why, or explains an infinite value.
    `draw` is the plant that gave it, where several were tried.
    """

    spec: Spec
    value: float | None
    note: str = ""
    draw: int | None = None

    @property
    def slack(self) -> float:
        """How far the value is inside its limits; negative if it fails."""
        return -math.inf if self.value is None else self.spec.slack(self.value)

    @property
    def passed(self) -> bool:
        """Whether the spec is met."""
        return self.slack >= 0

    def cells(self) -> list[str]:
        """The name, the value, the limits, the result and any note, as people read them."""
        spec = self.spec
        limits = [("at least", spec.lowest), ("at most", spec.highest)]
        wanted = " and ".join(f"{words} {_shown(limit, spec, 6)}" for words, limit in limits if math.isfinite(limit))
        notes = [self.note, "" if self.draw is None else f"draw {self.draw}"]
        return [
            spec.name,
            self._value_text(),
            wanted,
            "pass" if self.passed else "FAIL",
            "; ".join(filter(None, notes)),
        ]

    def _value_text(self) -> str:
        if self.value is None:
            return "-"
        if math.isinf(self.value):
            return "never" if self.spec.figure == "settling_time" else "no limit"
        text = _shown(self.value, self.spec, 4)
        looks_like_a_limit = text in (_shown(self.spec.lowest, self.spec, 4), _shown(self.spec.highest, self.spec, 4))
        return _shown(self.value, self.spec) if looks_like_a_limit else text


def _shown(value: float, spec: Spec, digits: int = 10) -> str:
    factor, unit = (100.0, "%") if spec.figure == "overshoot" else error_scale(spec.unit)
    return f"{value * factor:.{digits}g} {unit}".rstrip()


@dataclass(frozen=True, repr=False)
class Verdict:
    """What `tankctl check` finds. It prints as the table, and `verdict["overshoot"]` is one spec's value.

    Attributes:
        findings: One for each spec.
        problem: What fails the run whatever its figures are, such as an unstable loop; or else empty.
    """

    findings: Sequence[Finding]
    problem: str = ""

    @property
    def passed(self) -> bool:
        """Whether every spec is met, and there is no problem."""
        return not self.problem and all(finding.passed for finding in self.findings)

    def __getitem__(self, name: str) -> float | None:
        return {finding.spec.name: finding.value for finding in self.findings}[name]

    @classmethod
    def worst_of(cls, verdicts: Sequence["Verdict"]) -> "Verdict":
        """Each spec's worst finding, and the first problem."""
        by_spec = zip(*(verdict.findings for verdict in verdicts), strict=True)
        worst = [min(findings, key=lambda finding: finding.slack) for findings in by_spec]
        return cls(worst, next((verdict.problem for verdict in verdicts if verdict.problem), ""))

    def conclusion(self) -> str:
        """The result in a sentence."""
        met = sum(finding.passed for finding in self.findings)
        count = f"{met} of {len(self.findings)} specs are met." if self.findings else ""
        return " ".join(filter(None, ["Passed:" if self.passed else "Failed:", self.problem, count]))

    def __repr__(self) -> str:
        rows = [["spec", "value", "must be", "", ""], *(finding.cells() for finding in self.findings)]
        return "\n".join([*aligned(rows, left=(0, 2, 3, 4)), self.conclusion()])

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints. A value or a limit that is infinite, or does not exist, is None."""
        specs = {
            finding.spec.name: {
                "value": _finite(finding.value),
                "min": _finite(finding.spec.lowest),
                "max": _finite(finding.spec.highest),
                "passed": finding.passed,
                "note": finding.note or None,
                "draw": finding.draw,
            }
            for finding in self.findings
        }
        return {"passed": self.passed, "problem": self.problem or None, "specs": specs}


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
