"""From a run and its loop to the value of each spec."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tank_control.analysis.margins import Margins, margins
from tank_control.analysis.metrics import metrics
from tank_control.controllers.parts.closing import close_loop
from tank_control.course.verdict import Finding, Verdict
from tank_control.errors import InputError
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.specs import MARGINS, Spec
from tank_control.linear.closed_loop import ClosedLoop
from tank_control.linear.model import LinearModel
from tank_control.loop.stability import loop_delay
from tank_control.results.limits import limit_text
from tank_control.results.result import Result
from tank_control.simulation.offline import OfflineLoop

_NO_STEP = "the run has no step of a set point"
_WHY_NONE = {
    "settled": _NO_STEP,
    "settling_time": _NO_STEP,
    "overshoot": _NO_STEP,
    "coupling": "the run has no step that leaves another set point as it is",
    "load_error": "the run has no load",
}
# Each margin's field in `Margins`, and its value where that is None.
_MARGIN_FIELDS = {
    "phase_margin": ("phase", math.inf),
    "gain_margin": ("gain_up", math.inf),
    "lower_gain_margin": ("gain_down", 0.0),
    "delay_margin": ("delay", math.inf),
    "peak_sensitivity": ("peak_sensitivity", math.inf),
    "crossover": ("crossover", 0.0),
}


def specs_of(assignment: Experiment) -> list[Spec]:
    """Its specs, of which it must have some."""
    if not assignment.specs:
        cause = "is missing, so there is nothing to check. Add some, as in specs: {settling_time: {max: 20 s}}."
        raise InputError(cause, key="specs", source=assignment.source)
    return assignment.specs


def judge_simulation(loop: OfflineLoop, specs: Sequence[Spec]) -> tuple[Verdict, Result]:
    """Run a loop to its end, and judge it. The margins are those on the plant that it simulates."""
    closed = None
    if _has_margins(specs):
        closed = close_loop(loop.estimator.part, loop.controller.part, loop_delay(loop.experiment), _true_model(loop))
    result = loop.run()
    return _judge(result, closed, specs), result


def judge_recording(result: Result, specs: Sequence[Spec], since: float) -> Verdict:
    """The margins are those of the controller that the run began with, on the model."""
    experiment = result.experiment
    closed = None
    if _has_margins(specs):
        closed = close_loop(experiment.build("estimator"), experiment.build("controller"), loop_delay(experiment))
    return _judge(result, closed, specs, since)


def _has_margins(specs: Sequence[Spec]) -> bool:
    return any(spec.figure in MARGINS for spec in specs)


def _true_model(loop: OfflineLoop) -> LinearModel:
    """The simulated plant about its operating point, as the model's sensors read it."""
    plant = loop.simulator.plant
    rig = loop.experiment.rig
    states = np.eye(len(rig.states))
    readings = (plant.draws.sensor_scale * states)[rig.sensor_index]
    return replace(plant.rig.linearise(plant.rig.nearest_point), C=states[rig.output_index], Cs=readings)


def _judge(result: Result, closed: ClosedLoop | None, specs: Sequence[Spec], since: float = 0.0) -> Verdict:
    figures = metrics(result, since=since)
    by_input = []
    if closed is not None and closed.stable:
        by_input = [margins(closed, index) for index in range(len(closed.Cu)) if closed.Cu[index].any()]
    findings = [
        _margin(spec, closed, by_input) if spec.figure in MARGINS else _run_figure(spec, figures, result)
        for spec in specs
    ]
    return Verdict(findings, _problem(result))


def _problem(result: Result) -> str:
    if result.summary["instability"]:
        return str(result.summary["instability"])
    failure = result.summary["first_failure"]
    return f"A solve failed {failure.rstrip('.')}." if failure else ""


def _run_figure(spec: Spec, figures: dict[str, Any], result: Result) -> Finding:
    value = figures[spec.figure]
    if spec.figure == "settling_time" and figures["settled"] is False:
        return Finding(spec, math.inf)
    if spec.figure == "broken_limits":
        broken = ", ".join(limit_text(limit, result.summary["units"][limit["name"]]) for limit in value)
        return Finding(spec, len(value), broken)
    if spec.figure == "peak_input":
        peaks = [peak for name, peak in value.items() if spec.name in ("peak_input", f"peak_input.{name}")]
        value = None if None in peaks else max(peaks)
    if value is None:
        return Finding(spec, None, _WHY_NONE.get(spec.figure, "the run does not hold what it is worked out from"))
    return Finding(spec, float(value))


def _margin(spec: Spec, closed: ClosedLoop | None, by_input: list[Margins]) -> Finding:
    """That of the input where it is worst."""
    if closed is None:
        return Finding(spec, None, "the controller or the estimator has no linear form")
    if not by_input:
        return Finding(spec, None, "there is no feedback" if closed.stable else "the loop is not stable")
    field, unbounded = _MARGIN_FIELDS[spec.figure]
    values = [getattr(each, field) for each in by_input]
    findings = [Finding(spec, unbounded if value is None else float(value)) for value in values]
    return min(findings, key=lambda finding: finding.slack)
