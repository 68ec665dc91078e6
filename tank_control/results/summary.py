"""A run in a few figures, gathered in constant memory."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.experiments.experiment import Experiment
from tank_control.files.documents import FORMAT
from tank_control.results.sample import Columns, Sample
from tank_control.results.shown_units import error_scale
from tank_control.signals import SafetyState, Status


class Summary:
    """Give it each sample through `count`, and the same steps' rows in blocks through `add`."""

    def __init__(self, experiment: Experiment, columns: Columns) -> None:
        self._experiment, self._columns, self._rig = experiment, columns, columns.rig
        self.settings: dict[str, Any] = {}
        self._safety, self._statuses = Counter[int](), Counter[int]()
        self._projected = self._steps = 0
        self._failure = self._softening = ""
        self.ends_failing = False  # the last solve failed
        self._solving = self._time = 0.0
        outputs, states, inputs = (len(self._rig.names(axis)) for axis in ("output", "state", "input"))
        self._squares, self._known = np.zeros(outputs), np.zeros(outputs)
        self._final, self._largest = np.full((2, outputs), np.nan)
        self._lowest, self._highest = np.full((2, states + inputs), np.nan)

    def count(self, sample: Sample) -> None:
        """Note what a row does not hold."""
        self._safety[sample.measurement.safety] += 1
        self._projected += bool(sample.reference and sample.reference.reason)
        if command := sample.command:
            self._statuses[command.status] += 1
            self._solving += command.solve_time
            self.ends_failing = command.status >= Status.NOT_CONVERGED
            if self.ends_failing and not self._failure:
                self._failure = f"at {command.time:g} s: {command.detail or Status(command.status).name.lower()}"
            if command.status == Status.SOFTENED and command.detail and not self._softening:
                self._softening = f"at {command.time:g} s: {command.detail}"

    def add(self, rows: Array) -> None:
        """Take in a block of rows."""
        slices, levels = self._columns.slices, self._columns.levels(rows)
        error = levels[:, self._rig.output_index] - rows[:, slices["reference"]]
        known = np.isfinite(error)
        self._squares += (np.where(known, error, 0.0) ** 2).sum(axis=0)
        self._known += known.sum(axis=0)
        self._largest = np.fmax(self._largest, np.fmax.reduce(np.abs(error)))
        latest = error[len(rows) - 1 - known[::-1].argmax(axis=0), np.arange(error.shape[1])]
        self._final = np.where(np.isfinite(latest), latest, self._final)
        values = np.hstack([levels, rows[:, slices["input"]]])
        self._lowest = np.fmin(self._lowest, np.fmin.reduce(values))
        self._highest = np.fmax(self._highest, np.fmax.reduce(values))
        self._steps, self._time = self._steps + len(rows), float(rows[-1, 0])

    def as_dict(self) -> dict[str, Any]:
        """The content of `summary.json`. Errors are level minus reference; what is not known is None."""
        rig, n, commands = self._rig, len(self._rig.states), self._statuses.total()
        rms = np.sqrt(self._squares / np.where(self._known > 0, self._known, np.nan))
        return {
            "format": FORMAT,
            "experiment": self._experiment.name,
            "plant": "simulator" if self._columns.simulated else "hardware",
            "period": self._experiment.period,
            "steps": self._steps,
            "duration": self._time,
            "unit": rig.unit("difference"),
            "final_error": _named(rig.outputs, self._final),
            "rms_error": _named(rig.outputs, rms),
            "largest_error": _named(rig.outputs, self._largest),
            "lowest_level": _named(rig.states, self._lowest[:n]),
            "highest_level": _named(rig.states, self._highest[:n]),
            "lowest_input": _named(rig.inputs, self._lowest[n:]),
            "highest_input": _named(rig.inputs, self._highest[n:]),
            "overflowed": [
                name for name, full in zip(rig.states, self._highest[:n] >= rig.ceiling, strict=True) if full
            ],
            "safety_steps": {state.name.lower(): self._safety[state] for state in SafetyState},
            "solver_steps": {status.name.lower(): self._statuses[status] for status in Status},
            "first_failure": self._failure or None,
            "first_softening": self._softening or None,
            "unanswered_steps": self._steps - commands,
            "projected_steps": self._projected,
            "mean_solve_time": self._solving / commands if commands else None,
            "settings": self.settings,
        }


def _named(names: Sequence[str], values: Iterable[float]) -> dict[str, float | None]:
    return {name: float(value) if math.isfinite(value) else None for name, value in zip(names, values, strict=True)}


def describe(summary: dict[str, Any]) -> str:
    """A summary as a few lines of text."""
    scale, unit = error_scale(summary["unit"])
    parts = [
        f"{name} {kind}" for kind in ("controller", "estimator") if (name := summary["settings"].get(f"{kind}.type"))
    ]
    lines = [", ".join([f"{summary['experiment']}: {summary['duration']:g} s in {summary['steps']} samples", *parts])]
    width = max(map(len, summary["final_error"]))
    for name in summary["final_error"]:
        figures = (
            f"{label} {'unknown' if (value := summary[key][name]) is None else f'{value * scale:7.3f} {unit}'}"
            for label, key in (("final error", "final_error"), ("RMS", "rms_error"), ("largest", "largest_error"))
        )
        lines.append(f"  {name:{width}}  {'   '.join(figures)}")
    counts = {
        **{f"plant {state}": steps for state, steps in summary["safety_steps"].items() if state != "running"},
        **{f"solver {status}": steps for status, steps in summary["solver_steps"].items() if status != "ok"},
        "set point projected": summary["projected_steps"],
        "no command": summary["unanswered_steps"],
    }
    lines += [f"  {what.replace('_', ' ')} at {steps} of the steps" for what, steps in counts.items() if steps]
    if summary["first_softening"]:
        lines.append(f"  first softened plan {summary['first_softening']}")
    if summary["first_failure"]:
        lines.append(f"  first failed solve {summary['first_failure']}")
    if summary["overflowed"]:
        lines.append(f"  overflowed: {', '.join(summary['overflowed'])}")
    return "\n".join(lines)
