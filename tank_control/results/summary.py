"""A run in a few figures, gathered in constant memory."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.controllers import CONTROLLERS
from tank_control.experiments.experiment import Experiment
from tank_control.files.documents import FORMAT
from tank_control.results.limits import BrokenLimits, limit_text
from tank_control.results.provenance import provenance
from tank_control.results.sample import Columns, Sample
from tank_control.results.shown_units import error_text, unit_of
from tank_control.results.timeline import Timeline
from tank_control.signals import Command, SafetyState, Status

_ERROR_FIGURES = {"final_error": "final error", "rms_error": "RMS", "largest_error": "largest"}


class _Extremes:
    """The lowest and the highest of each column so far; NaN while none is known."""

    def __init__(self, columns: int) -> None:
        self.lowest = np.full(columns, np.nan)
        self.highest = np.full(columns, np.nan)

    def add(self, rows: Array) -> None:
        self.lowest = np.fmin(self.lowest, np.fmin.reduce(rows))
        self.highest = np.fmax(self.highest, np.fmax.reduce(rows))


class _Errors:
    """The last, the RMS and the largest of each column's known values."""

    def __init__(self, columns: int) -> None:
        self._squares = np.zeros(columns)
        self._known = np.zeros(columns)
        self._final = np.full(columns, np.nan)
        self._largest = np.full(columns, np.nan)

    def add(self, errors: Array) -> None:
        known = np.isfinite(errors)
        self._squares += (np.where(known, errors, 0.0) ** 2).sum(axis=0)
        self._known += known.sum(axis=0)
        self._largest = np.fmax(self._largest, np.fmax.reduce(np.abs(errors)))
        last_known_row = len(errors) - 1 - known[::-1].argmax(axis=0)
        latest = errors[last_known_row, np.arange(errors.shape[1])]
        self._final = np.where(np.isfinite(latest), latest, self._final)

    def figures(self) -> dict[str, Array]:
        rms = np.sqrt(self._squares / np.where(self._known > 0, self._known, np.nan))
        return {"final_error": self._final, "rms_error": rms, "largest_error": self._largest}


class Summary:
    """Give it each sample through `count`, and the same steps' rows in blocks through `add`.

    Attributes:
        settings: Those of the stages by dotted key, for the owner to fill in.
        instability: The warning of a loop that is known to be unstable, likewise.
        ends_failing: Whether the last solve failed.
        timeline: The owner tells it of each announcement of settings.
    """

    def __init__(self, experiment: Experiment, columns: Columns) -> None:
        rig = columns.rig
        self.settings: dict[str, Any] = {}
        self.instability = ""
        self.ends_failing = False
        self.timeline = Timeline(experiment)
        self._experiment = experiment
        self._columns = columns
        self._rig = rig
        self._steps = 0
        self._last_time = 0.0
        self._projected_steps = 0
        self._safety_steps = Counter[int]()
        self._solver_steps = Counter[int]()
        self._solve_time = 0.0
        self._first_failure = ""
        self._first_softening = ""
        self._errors = _Errors(len(rig.outputs))
        self._references = _Extremes(len(rig.outputs))
        self._levels = _Extremes(len(rig.states))
        self._inputs = _Extremes(len(rig.inputs))
        self._broken_limits = BrokenLimits(rig, experiment.period)

    def count(self, sample: Sample) -> None:
        """Note what a row does not hold."""
        self.timeline.add(sample)
        self._safety_steps[sample.measurement.safety] += 1
        self._projected_steps += bool(sample.reference and sample.reference.reason)
        if sample.command:
            self._count_solve(sample.command)

    def _count_solve(self, command: Command) -> None:
        self._solver_steps[command.status] += 1
        self._solve_time += command.solve_time
        self.ends_failing = command.status >= Status.NOT_CONVERGED
        if self.ends_failing and not self._first_failure:
            self._first_failure = f"at {command.time:g} s: {command.detail or Status(command.status).name.lower()}"
        if command.status == Status.SOFTENED and command.detail and not self._first_softening:
            self._first_softening = f"at {command.time:g} s: {command.detail}"

    def add(self, rows: Array) -> None:
        """Take in rows of shape (steps, columns)."""
        levels = self._columns.levels(rows)
        references = rows[:, self._columns.slices["reference"]]
        self._errors.add(levels[:, self._rig.output_index] - references)
        self._references.add(references)
        self._levels.add(levels)
        self._broken_limits.add(levels)
        self._inputs.add(rows[:, self._columns.slices["input"]])
        self._steps += len(rows)
        self._last_time = float(rows[-1, 0])

    @property
    def has_set_point(self) -> bool:
        """False for an open loop in which nobody gave a set point, neither in the file nor while it ran."""
        set_while_running = (self._references.lowest < self._references.highest).any()
        controller = self.settings.get("controller.type")
        switched = controller not in (None, self._experiment.type_of("controller"))
        return bool(has_set_point(self._experiment) or set_while_running or switched)

    def as_dict(self) -> dict[str, Any]:
        """The content of `summary.json`. Errors are level minus reference; what is not known is None."""
        rig = self._rig
        commands = self._solver_steps.total()
        errors = self._errors if self.has_set_point else _Errors(len(rig.outputs))
        full = self._levels.highest >= rig.ceiling
        return {
            "format": FORMAT,
            "experiment": self._experiment.name,
            "plant": "simulator" if self._columns.simulated else "hardware",
            "period": self._experiment.period,
            "steps": self._steps,
            "duration": self._last_time,
            "unit": unit_of(rig, "difference"),
            "units": {name: unit_of(rig, "difference", state) for state, name in enumerate(rig.states)},
            "has_set_point": self.has_set_point,
            **{key: by_name(rig.outputs, values) for key, values in errors.figures().items()},
            "lowest_level": by_name(rig.states, self._levels.lowest),
            "highest_level": by_name(rig.states, self._levels.highest),
            "lowest_input": by_name(rig.inputs, self._inputs.lowest),
            "highest_input": by_name(rig.inputs, self._inputs.highest),
            "overflowed": [rig.states[state] for state in np.flatnonzero(full)],
            "broken_limits": self._broken_limits.as_list(self._levels.lowest, self._levels.highest),
            "safety_steps": {state.name.lower(): self._safety_steps[state] for state in SafetyState},
            "solver_steps": {status.name.lower(): self._solver_steps[status] for status in Status},
            "instability": self.instability or None,
            "first_failure": self._first_failure or None,
            "first_softening": self._first_softening or None,
            "unanswered_steps": self._steps - commands,
            "projected_steps": self._projected_steps,
            "mean_solve_time": self._solve_time / commands if commands else None,
            **self.timeline.as_dict(),
            **provenance(self._experiment, self.settings, simulated=self._columns.simulated),
        }


def has_set_point(experiment: Experiment) -> bool:
    """Whether it has a `reference` section, or a controller that follows the default one."""
    controller = experiment.type_of("controller")
    is_open_loop = controller in CONTROLLERS.names and CONTROLLERS.find(controller).open_loop
    return bool(experiment.file.reference) or not is_open_loop


def by_name(names: Sequence[str], values: Iterable[float]) -> dict[str, float | None]:
    """The values by name, as JSON can hold them: None for one that is not finite."""
    return {name: float(value) if math.isfinite(value) else None for name, value in zip(names, values, strict=True)}


def describe(summary: dict[str, Any]) -> str:
    """A summary as a few lines of text."""
    heading = [f"{summary['experiment']}: {summary['duration']:g} s in {summary['steps']} samples"]
    for section in ("controller", "estimator"):
        if name := summary["settings"].get(f"{section}.type"):
            heading.append(f"{name} {section}")
    errors = _error_lines(summary) if summary["has_set_point"] else ["open loop, with no set point"]
    return "\n  ".join([", ".join(heading), *errors, *_incident_lines(summary)])


def _error_lines(summary: dict[str, Any]) -> list[str]:
    width = max(map(len, summary["final_error"]))
    lines = []
    for name in summary["final_error"]:
        unit = summary["units"][name]
        cells = []
        for key, label in _ERROR_FIGURES.items():
            error = summary[key][name]
            cells.append(f"{label} {'unknown' if error is None else error_text(error, unit, 3):>10}")
        lines.append(f"{name:{width}}  {'   '.join(cells)}")
    return lines


def _incident_lines(summary: dict[str, Any]) -> list[str]:
    counts = {
        **{f"plant {state}": steps for state, steps in summary["safety_steps"].items() if state != "running"},
        **{f"solver {status}": steps for status, steps in summary["solver_steps"].items() if status != "ok"},
        "set point projected": summary["projected_steps"],
        "no command": summary["unanswered_steps"],
    }
    lines = [f"{what.replace('_', ' ')} at {steps} of the steps" for what, steps in counts.items() if steps]
    if summary["first_softening"]:
        lines.append(f"first softened plan {summary['first_softening']}")
    if summary["first_failure"]:
        lines.append(f"first failed solve {summary['first_failure']}")
    for broken in summary["broken_limits"]:
        if broken["limit"] != "overflow":
            text = limit_text(broken, summary["units"][broken["name"]])
            lines.append(f"broken limit: {text}, for {broken['time']:g} s")
    if summary["overflowed"]:
        lines.append(f"overflowed: {', '.join(summary['overflowed'])}")
    return lines
