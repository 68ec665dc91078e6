"""Results as text for people, as plain values for programs, and as a rig file."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tank_control.files.documents import dump_yaml
from tank_control.identification.checking import Agreement
from tank_control.identification.fitted_rig import document_of
from tank_control.identification.fitting import Fit, FittedValue
from tank_control.identification.log import Log
from tank_control.identification.step_test import StepModel
from tank_control.plants.rig import Rig
from tank_control.results.shown_units import level_scale
from tank_control.terminal import aligned, printable

_SHOWN_AS = {"m^2": (1e4, "cm^2"), "m^2/s": (1e4, "cm^2/s"), "m": (100.0, "cm"), "m^3/s/(m^3/s)": (1.0, "")}
_ADVICE = {
    "good": "The model follows the log closely.",
    "fair": "The model follows the log, but misses part of it: see the residuals in the plot.",
    "poor": "The model does not explain the log. Check the columns, the units and the plumbing in the rig file.",
}


def _indented_table(rows: Sequence[Sequence[str]]) -> list[str]:
    return [f"  {line}" for line in aligned(rows, left=range(len(rows[0])))]


def reading_text(log: Log) -> str:
    """How a log was read."""
    return "\n".join(map(printable, [f"Read {log.source}", *(f"  {note}" for note in log.notes)]))


def _estimate_row(estimate: FittedValue) -> list[str]:
    scale, unit = _SHOWN_AS.get(estimate.unit, (1.0, estimate.unit))
    if unit.startswith("m^3/s/("):
        scale, unit = 1e6, f"cm^3/s per {unit[7:-1]}"
    if estimate.uncertainty is None:
        return [estimate.key, f"{scale * estimate.old:.5g}", "kept", "", unit, "the log cannot determine it"]
    relied = estimate.relies_on
    more = f" and {len(relied) - 1} more" if len(relied) > 1 else ""
    remark = f"relies on the kept {relied[0]}{more}" if relied else ""
    numbers = f"{scale * estimate.old:.5g}", f"{scale * estimate.value:.5g}", f"+- {scale * estimate.uncertainty:.2g}"
    return [estimate.key, *numbers, unit, remark]


def _score_lines(rig: Rig, comparisons: dict[str, Agreement | None]) -> list[str]:
    scale, unit = level_scale(rig)
    rows = [[f"Error in {unit.replace('°C', 'K')}", "", "RMSE", "noise", "variation", ""]]
    for title, comparison in comparisons.items():
        for at, score in enumerate(comparison.scores if comparison else ()):
            numbers = (f"{scale * number:.3g}" for number in (score.rmse, score.noise, score.variation))
            rows.append(["" if at else title, score.name, *numbers, score.verdict])
    return _indented_table(rows)


def _comparisons(fit: Fit) -> dict[str, Agreement | None]:
    return {"fitted": fit.fitted, "held out": fit.held_out, "validation": fit.validation}


def fit_text(fit: Fit) -> str:
    """The estimates, the errors and the verdict."""
    estimates = fit.estimates.values()
    shown = [each for each in estimates if each.status == "fitted" or (each.status == "undetermined" and each.old)]
    # Without an overflow no height can be known, and saying so for each tank would bury what matters.
    shown = [each for each in shown if each.status == "fitted" or ".height" not in each.key]
    lines = _indented_table([["Parameter", "old", "new", "95 %", "", ""], *map(_estimate_row, shown)])
    for status, title in (
        ("undetermined", "Kept, since the log cannot determine them"),
        ("not needed", "Kept, since they would not improve the fit"),
    ):
        if keys := [each.key for each in estimates if each.status == status and each not in shown]:
            lines += ["", f"  {title}: {', '.join(keys)}"]
    lines += ["", *_score_lines(fit.rig, _comparisons(fit)), ""]
    return "\n".join([*lines, *fit.notes, f"The fit is {fit.verdict}. {_ADVICE[fit.verdict]}"])


def check_text(rig: Rig, comparison: Agreement) -> str:
    """The errors and the verdict of a check."""
    verdict = f"The match is {comparison.verdict}. {_ADVICE[comparison.verdict]}"
    mend = ["Fit the rig to the log with --out FILE."] if comparison.verdict != "good" else []
    return "\n".join([*_score_lines(rig, {"check": comparison}), "", verdict, *mend])


def step_text(rig: Rig, models: Sequence[StepModel]) -> str:
    """Each loop's model and PI, in SI units."""
    lines, level = [], rig.unit("difference")
    for model in models:
        unit = rig.input_units[rig.inputs.index(model.input)]
        lines += [
            f"{model.input} to {model.output}, from a step of {model.size:.4g} {unit} at {model.at:.10g} s",
            (
                f"  gain {model.gain:.4g} {level} per {unit}, time constant {model.time_constant:.4g} s, "
                f"delay {model.delay:.3g} s; RMSE {model.score.rmse:.2g} {level}, a {model.score.verdict} fit"
            ),
            (
                f"  PI for lambda = {model.lambda_:.3g} s: Kp = {model.kp:.4g} {unit} per {level}, "
                f"Ki = {model.ki:.4g} {unit} per {level} s"
            ),
            *(f"  warning: {warning}" for warning in model.warnings),
        ]
    return "\n".join(lines)


def comparison_values(comparison: Agreement) -> dict[str, Any]:
    """A comparison for JSON."""
    scores = {
        score.name: {key: value for key, value in asdict(score).items() if key != "name"} for score in comparison.scores
    }
    log = comparison.log
    return {"log": log.source, "reading": list(log.notes), "verdict": comparison.verdict, "scores": scores}


def fit_values(fit: Fit) -> dict[str, Any]:
    """A fit for JSON."""
    return {
        "verdict": fit.verdict,
        "parameters": {
            key: {k: v for k, v in asdict(each).items() if k != "key"} for key, each in fit.estimates.items()
        },
        **{
            title.replace(" ", "_"): comparison_values(each) if each else None
            for title, each in _comparisons(fit).items()
        },
        "notes": list(fit.notes),
    }


def step_values(log: Log, models: Sequence[StepModel]) -> dict[str, Any]:
    """Step models for JSON."""
    keys = ("input", "output", "at", "size", "gain", "time_constant", "delay", "lambda_", "kp", "ki", "warnings")
    steps = [
        {key.rstrip("_"): getattr(model, key) for key in keys}
        | {"rmse": model.score.rmse, "verdict": model.score.verdict}
        for model in models
    ]
    return {"log": log.source, "reading": list(log.notes), "steps": steps}


def rig_text(fit: Fit) -> str:
    """The fitted rig file, with the report as a comment below it."""
    title = printable(f"# Fitted by tankctl identify to {Path(fit.fitted.log.source).name}. Numbers are in SI units.")
    comment = "".join(f"# {printable(line)}".rstrip() + "\n" for line in fit_text(fit).split("\n"))
    return f"{title}\n{dump_yaml(document_of(fit.rig))}\n{comment}"
