"""Many submissions on one assignment: `marks.csv`, a report for each, and the answer key."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tank_control.course.judging import judge_simulation, specs_of
from tank_control.course.limited_processes import Limits, run_limited
from tank_control.course.report import REPORT, report_page
from tank_control.course.submissions import Submission
from tank_control.course.verdict import Verdict
from tank_control.errors import InputError, failure_text
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.loading import change
from tank_control.experiments.overrides import flatten
from tank_control.files.kinds import Kind, marked_kind, text_kind
from tank_control.files.spreadsheet import csv_text
from tank_control.files.writing import reserve, write_text
from tank_control.progress import Progress
from tank_control.simulation.offline import OfflineLoop, require_duration
from tank_control.simulation.simulator import Simulator
from tank_control.simulation.true_plant import TruePlant
from tank_control.terminal import collected_warnings, printable, without_warnings

GROUP_KEY = "simulation.uncertainty.group"
_LONGEST_PROBLEM = 1000  # characters
_LONGEST_FILE_NAME = 60  # characters, of up to four bytes each


@dataclass(frozen=True)
class Mark:
    """One row of `marks.csv`. `values` and `failed` are by the specs' names."""

    submission: str
    passed: bool
    problem: str
    values: dict[str, float | None]
    failed: Sequence[str] = ()


@dataclass(frozen=True)
class _Marker:
    """Marks the submission of a number, in a worker process."""

    assignment: Experiment
    submissions: Sequence[Submission]
    own_plants: bool

    def task_of(self, submission: Submission) -> Experiment:
        return change(self.assignment, {GROUP_KEY: submission.group}) if self.own_plants else self.assignment

    def __call__(self, number: int) -> dict[str, Any]:
        submission = self.submissions[number]
        task = self.task_of(submission)
        result = None
        with collected_warnings() as warnings:
            try:
                loop = OfflineLoop(task, design=submission.design(task))
                if submission.own_code:  # it may open a file of its own by a relative path
                    os.chdir(submission.path.parent)
                verdict, result = judge_simulation(loop, task.specs)
            except MemoryError:
                raise
            except Exception as error:  # somebody's own controller may raise anything
                verdict = Verdict([], _shortened(failure_text(error)))
        verdict = replace(verdict, problem=_shortened(verdict.problem))
        return {
            "passed": verdict.passed,
            "problem": verdict.problem,
            "values": {finding.spec.name: finding.value for finding in verdict.findings},
            "failed": [finding.spec.name for finding in verdict.findings if not finding.passed],
            "report": report_page(self.assignment, submission, verdict, result, warnings),
        }


def _shortened(problem: str) -> str:
    return printable(problem if len(problem) <= _LONGEST_PROBLEM else f"{problem[:_LONGEST_PROBLEM]}...")


def mark(
    assignment: Experiment,
    submissions: Sequence[Submission],
    folder: Path,
    limits: Limits,
    workers: int,
    own_plants: bool = False,
) -> list[Mark]:
    """Mark each submission, and write the files into `folder`. With `own_plants`, each is run on its group's plant."""
    _check_assignment(assignment)
    if own_plants:
        _check_groups(assignment, submissions)
    reports = [folder / name for name in _report_names(submissions)]
    outputs: dict[Path, Kind] = {
        folder / "marks.csv": text_kind("a table by tankctl mark", "submission,passed,problem")
    }
    if own_plants:
        outputs[folder / "answer_key.csv"] = text_kind("an answer key", "submission,group")
    outputs |= dict.fromkeys(reports, marked_kind(REPORT))
    marker = _Marker(replace(assignment), submissions, own_plants)  # a copy with nothing cached can be pickled
    marks: dict[int, Mark] = {}

    def record(number: int, answer: dict[str, Any]) -> None:
        write_text(reports[number], answer.pop("report"))
        marks[number] = Mark(submissions[number].name, **answer)

    def refuse(number: int, problem: str) -> None:
        verdict = Verdict([], _shortened(problem))
        page = report_page(assignment, submissions[number], verdict, None, [])
        record(number, {"passed": False, "problem": verdict.problem, "values": {}, "report": page})

    with reserve(outputs), Progress("marking", len(submissions), "submissions") as progress:
        for number, submission in enumerate(submissions):
            if submission.problem:
                refuse(number, submission.problem)
        runnable = [number for number in range(len(submissions)) if number not in marks]
        alone = {number for number in runnable if submissions[number].own_code}
        for outcome in run_limited(marker, runnable, alone, limits, workers):
            if outcome.problem:
                refuse(outcome.number, outcome.problem)
            else:
                record(outcome.number, outcome.answer)
            progress.update(len(marks))
        in_order = [marks[number] for number in range(len(submissions))]
        write_text(folder / "marks.csv", csv_text([_row(each, assignment) for each in in_order]))
        if own_plants:
            write_text(folder / "answer_key.csv", csv_text([_key_row(marker, each) for each in submissions]))
    return in_order


def _check_assignment(assignment: Experiment) -> None:
    """A fault of the assignment must not be blamed on the students. Its own controller does not matter."""
    specs_of(assignment)
    require_duration(assignment)
    with without_warnings():
        assignment.build("reference")
        Simulator(assignment).advance()


def _check_groups(assignment: Experiment, submissions: Sequence[Submission]) -> None:
    if not assignment.simulation.uncertainty.is_random:
        cause = "is missing, so every group would get the same plant. Add it, as in uncertainty: {outlets: 0.1}."
        raise InputError(cause, key="simulation.uncertainty", source=assignment.source)
    for group, count in Counter(submission.group for submission in submissions).items():
        if count > 1:
            cause = f'{count} submissions are called "{printable(group)}", and would get one plant.'
            raise InputError(f"{cause} Give each group's folder in place of its file.", key="--groups")


def _report_names(submissions: Sequence[Submission]) -> list[str]:
    """File names that are safe on every system, and that differ even where case does not count."""
    names: dict[str, str] = {}
    for submission in submissions:
        stem = re.sub(r"[^\w.-]+", "_", submission.name).strip(".-")[:_LONGEST_FILE_NAME] or "submission"
        name = stem
        count = 1
        while name.casefold() in names:
            count += 1
            name = f"{stem}_{count}"
        names[name.casefold()] = f"{name}.html"
    return list(names.values())


def _row(mark: Mark, assignment: Experiment) -> dict[str, Any]:
    values = {spec.name: mark.values.get(spec.name) for spec in assignment.specs}
    return {"submission": mark.submission, "passed": str(mark.passed).lower(), "problem": mark.problem, **values}


def _key_row(marker: _Marker, submission: Submission) -> dict[str, Any]:
    """Each number in which a group's plant differs from the model, in SI units."""
    task = marker.task_of(submission)
    plant = TruePlant(task)
    rig = task.rig
    uncertainty = task.simulation.uncertainty
    model = flatten(rig.as_dict())
    row: dict[str, Any] = {"submission": submission.name, "group": submission.group}
    for key, value in flatten(plant.rig.as_dict()).items():
        if value != model.get(key):
            row[key] = value if isinstance(value, float) else str(value)
    if uncertainty.sensor_scale:
        scales = plant.draws.sensor_scale[rig.sensor_index].tolist()
        row |= {f"sensor_scale.{name}": scale for name, scale in zip(rig.sensors, scales, strict=True)}
    if uncertainty.disturbance and not uncertainty.drift_time:
        inflows = next(plant.draws.inflows()).tolist()
        row |= {f"inflow.{name}": inflow for name, inflow in zip(rig.states, inflows, strict=True)}
    return row
