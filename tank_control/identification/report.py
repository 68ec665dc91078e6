"""A fit or a check as text for people, as plain values for programs, and as a rig file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tank_control.files.documents import dump_yaml
from tank_control.identification.checking import Agreement
from tank_control.identification.estimates import FittedValue
from tank_control.identification.fitted_rig import document_of
from tank_control.identification.fitting import Fit
from tank_control.identification.log import Log
from tank_control.plants.rig import Rig
from tank_control.results.shown_units import Scale, difference_scale
from tank_control.terminal import aligned, printable

_SHOWN_AS: dict[str, Scale] = {
    "m": (100.0, "cm"),
    "m^2": (1e4, "cm^2"),
    "m^2/s": (1e4, "cm^2/s"),
    "m^3/s": (1e6, "cm^3/s"),
    "m^3/s/(m^3/s)": (1.0, ""),
}
_PER_INPUT = re.compile(r"(.+?)/\((.*)\)")  # the unit of a gain, such as W/(%)
_MEANING = {
    "good": "The model follows the log closely.",
    "fair": "The model follows the log, but misses part of it: see the residuals in the plot.",
    "poor": "The model does not explain the log.",
}
_USUAL_SUSPECTS = "Check the columns, the units and the plumbing in the rig file."


def reading_text(log: Log) -> str:
    """How a log was read."""
    lines = [f"Read {log.source}", *(f"  {note}" for note in log.notes)]
    return "\n".join(map(printable, lines))


def fit_text(fit: Fit) -> str:
    """The estimates, the errors, the verdict, and what the model may lack."""
    verdict = f"The fit is {fit.verdict}. {_MEANING[fit.verdict]}"
    scores = _score_lines(fit.rig, _agreements(fit))
    return "\n".join([*_estimate_lines(fit), "", *scores, "", *fit.notes, verdict, *_cause_lines(fit)])


def check_text(rig: Rig, agreement: Agreement) -> str:
    """The errors and the verdict of a check."""
    lines = [*_score_lines(rig, {"check": agreement}), "", *agreement.notes]
    lines.append(f"The match is {agreement.verdict}. {_MEANING[agreement.verdict]}")
    if agreement.verdict == "poor":
        lines.append(_USUAL_SUSPECTS)
    if agreement.verdict != "good":
        lines.append("Fit the rig to the log with --out FILE, which also looks for missing physics.")
    return "\n".join(lines)


def rig_text(fit: Fit) -> str:
    """The fitted rig file, with the report as a comment below it."""
    title = printable(f"# Fitted by tankctl identify to {Path(fit.fitted.log.source).name}. Numbers are in SI units.")
    comment = "".join(f"# {printable(line)}".rstrip() + "\n" for line in fit_text(fit).split("\n"))
    return f"{title}\n{dump_yaml(document_of(fit.rig))}\n{comment}"


def agreement_values(agreement: Agreement) -> dict[str, Any]:
    """A comparison with a log, for JSON."""
    return {
        "log": agreement.log.source,
        "reading": list(agreement.log.notes),
        "verdict": agreement.verdict,
        "scores": {score.name: _fields(score, without=("name",)) for score in agreement.scores},
        "notes": list(agreement.notes),
    }


def fit_values(fit: Fit) -> dict[str, Any]:
    """A fit for JSON."""
    values: dict[str, Any] = {
        "verdict": fit.verdict,
        "parameters": {key: _fields(each, without=("key", "optional")) for key, each in fit.estimates.items()},
    }
    for title, agreement in _agreements(fit).items():
        values[title.replace(" ", "_")] = agreement_values(agreement) if agreement else None
    return values | {
        "notes": list(fit.notes),
        "causes": [asdict(cause) for cause in fit.causes],
        "silenced": list(fit.silenced),
    }


def _fields(result: Any, without: Sequence[str]) -> dict[str, Any]:
    return {name: value for name, value in asdict(result).items() if name not in without}


def _agreements(fit: Fit) -> dict[str, Agreement | None]:
    return {"fitted": fit.fitted, "held out": fit.held_out, "validation": fit.validation}


def _indented_table(rows: Sequence[Sequence[str]]) -> list[str]:
    return [f"  {line}" for line in aligned(rows, left=range(len(rows[0])))]


def _shown_as(unit: str) -> Scale:
    if unit not in _SHOWN_AS and (gain := _PER_INPUT.fullmatch(unit)):
        scale, flow = _shown_as(gain[1])
        return scale, f"{flow} per {gain[2]}"
    return _SHOWN_AS.get(unit, (1.0, unit))


def _estimate_row(estimate: FittedValue) -> list[str]:
    scale, unit = _shown_as(estimate.unit)
    old = f"{scale * estimate.old:.5g}"
    new = f"{scale * estimate.value:.5g}"
    if estimate.status == "at bound":
        return [estimate.key, old, new, "", unit, "at a bound of the search, so it has no interval"]
    if estimate.uncertainty is None:
        return [estimate.key, old, "kept", "", unit, "the log cannot determine it"]
    remark = f"relies on the kept {estimate.relies_on[0]}" if estimate.relies_on else ""
    if len(estimate.relies_on) > 1:
        remark += f" and {len(estimate.relies_on) - 1} more"
    return [estimate.key, old, new, f"+- {scale * estimate.uncertainty:.2g}", unit, remark]


def _estimate_lines(fit: Fit) -> list[str]:
    """A row for each parameter. Further terms that were kept are only listed, since they would bury what matters."""
    estimates = fit.estimates.values()
    in_table = [each for each in estimates if each.status in ("fitted", "at bound") or not each.optional]
    lines = _indented_table([["Parameter", "old", "new", "95 %", "", ""], *map(_estimate_row, in_table)])
    reasons = {"undetermined": "the log cannot determine them", "not needed": "they would not improve the fit"}
    for status, reason in reasons.items():
        if keys := [each.key for each in estimates if each.status == status and each.optional]:
            lines += ["", f"  Kept, since {reason}: {', '.join(keys)}"]
    return lines


def _score_lines(rig: Rig, agreements: Mapping[str, Agreement | None]) -> list[str]:
    rows = [["Error", "", "RMSE", "noise", "variation", "", ""]]
    for title, agreement in agreements.items():
        for at, score in enumerate(agreement.scores if agreement else ()):
            scale, unit = difference_scale(rig, rig.states.index(score.name))
            numbers = [f"{scale * number:.3g}" for number in (score.rmse, score.noise, score.variation)]
            rows.append(["" if at else title, score.name, *numbers, unit, score.verdict])
    return _indented_table(rows)


def _cause_lines(fit: Fit) -> list[str]:
    if fit.verdict == "good":
        return []
    if fit.silenced:
        return [
            f"It comes close only by taking nearly all the effect from {', '.join(fit.silenced)}.",
            "Check the column, its sign, and whether the part acts the other way, as a heater does beside a cooler.",
        ]
    if not fit.causes:
        return [
            "The residuals point to no one piece of missing physics: nothing that was tried removes half of the error.",
            f"{_USUAL_SUSPECTS} Leave out a disturbed part of the log with --from and --to.",
        ]
    lines = ["The residuals point to:"]
    for cause in fit.causes:
        where = f" ({', '.join(cause.parts)})" if cause.parts else ""
        removes = f"It removes {min(100 * cause.removes, 99):.0f} % of the squared error."
        lines.append(f"  {cause.physics}{where}. {removes} {cause.advice}")
    return lines
