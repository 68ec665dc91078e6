"""What a figure of runs shows: panels of lines, each with its legend entry. `run_plot` and `chart_svg` draw them."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tank_control.analysis.run_events import marks_of
from tank_control.arrays import Array
from tank_control.errors import InputError, suggest
from tank_control.results.palette import COLOURS, colour
from tank_control.results.result import Result
from tank_control.results.shown_units import (
    axis_label,
    error_scale,
    flow_scale,
    level_quantity,
    level_scale,
    range_scale,
    unit_of,
)

PANELS = ("levels", "errors", "inputs", "estimates", "disturbances", "path")
USUAL_PANELS = ("levels", "inputs", "disturbances")
TIME_LABEL = "Time (s)"
_MOST_PANELS = 12
_NEAR = 0.5  # of the range that a panel's lines cover: a limit further off would squash them
_GREY = "#444444"
_LIMIT_COLOUR = "#B00020"
_RUN_DASHES = ("-", "-.", ":")  # once the colours are used up
_MARK_DASHES = (":", "-.", "--", "-")

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Line:
    """`dashes` is "-", "--", "-." or ":". A `held` value lasts until the next."""

    label: str
    x: Array
    y: Array
    colour: str
    dashes: str = "-"
    width: float = 1.4
    opacity: float = 1.0
    held: bool = False


@dataclass(frozen=True)
class Rule:
    """Straight lines across a panel, with one legend entry: a limit, or the times of one kind of event."""

    label: str
    places: Sequence[float]
    colour: str
    dashes: str


@dataclass
class Panel:
    """One pair of axes. `limits` are horizontal, and `marks` vertical."""

    kind: str
    y_label: str
    x_label: str = TIME_LABEL
    lines: list[Line] = field(default_factory=list)
    limits: list[Rule] = field(default_factory=list)
    marks: list[Rule] = field(default_factory=list)


@dataclass(frozen=True)
class _Signal:
    """The lines of one state or input of one run. Their labels and colours depend on the panel that they go into."""

    name: str
    index: int
    quantity: str
    unit: str
    lines: list[Line]  # each labelled with its role, such as "set point"
    limits: dict[str, float] = field(default_factory=dict)
    controlled: bool = False


def _line(role: str, run: Result, values: Array) -> Line:
    line = Line(role, run.time, values, _GREY)
    if role == "set point":
        return replace(line, dashes="--", width=1.0, held=True)
    if role == "readings":
        return replace(line, width=0.6, opacity=0.35)
    return replace(line, dashes=":") if role == "estimated" else line


def _state_signal(run: Result, state: int, columns: Mapping[str, str]) -> _Signal:
    """A state's lines, from the group of columns that `columns` gives for each role."""
    rig = run.experiment.rig
    name = rig.states[state]
    factor, unit = level_scale(rig, state)
    lines = [_line(role, run, factor * run[f"{group}.{name}"]) for role, group in columns.items()]
    limits = {"min": rig.state_min[state], "max": rig.state_max[state]}
    if rig.ceiling[state] != limits["max"]:
        limits["top"] = rig.ceiling[state]
    shown = {limit: factor * float(value) for limit, value in limits.items()}
    return _Signal(name, state, level_quantity(rig, state), unit, lines, shown, name in rig.outputs)


def _levels(run: Result) -> Iterator[_Signal]:
    rig = run.experiment.rig
    for state, name in enumerate(rig.states):
        columns = {}
        if run.columns.simulated:
            columns[""] = "true"
            if name in rig.sensors and not np.array_equal(run[f"measured.{name}"], run[f"true.{name}"]):
                columns["readings"] = "measured"
        elif name in rig.sensors:
            columns[""] = "measured"
        if name not in rig.sensors:
            columns["estimated"] = "estimate"
        if name in rig.outputs and run.summary["has_set_point"]:
            columns["set point"] = "reference"
        yield _state_signal(run, state, columns)


def _estimates(run: Result) -> Iterator[_Signal]:
    rig = run.experiment.rig
    for state, name in enumerate(rig.states):
        columns = {}
        if run.columns.simulated:
            columns["true"] = "true"
        elif name in rig.sensors:
            columns["readings"] = "measured"
        columns["estimated"] = "estimate"
        yield replace(_state_signal(run, state, columns), limits={})


def _errors(run: Result) -> Iterator[_Signal]:
    rig = run.experiment.rig
    if run.summary["has_set_point"]:
        for state, errors in zip(rig.output_index.tolist(), run.error.T, strict=True):
            factor, unit = error_scale(unit_of(rig, "difference", state))
            yield _Signal(rig.states[state], state, "Error", unit, [_line("", run, factor * errors)])


def _inputs(run: Result) -> Iterator[_Signal]:
    rig = run.experiment.rig
    for at, name in enumerate(rig.inputs):
        alike = [unit == rig.input_units[at] for unit in rig.input_units]
        factor, unit = range_scale(rig.input_units[at], float((rig.input_max - rig.input_min)[alike].max()))
        line = replace(_line("", run, factor * run.input[:, at]), held=True, width=1.1)
        limits = {"min": factor * float(rig.input_min[at]), "max": factor * float(rig.input_max[at])}
        yield _Signal(name, at, "Input", unit, [line], limits)


def _disturbances(run: Result) -> Iterator[_Signal]:
    """Only those that are ever other than zero."""
    rig = run.experiment.rig
    kinds = np.full(len(run.time), "none", dtype=object)
    for entry in run.summary["disturbance_kinds"]:
        kinds[run.time >= entry["time"]] = entry["kind"]
    for state, name in enumerate(rig.states):
        factor, unit = flow_scale(rig, state)
        lines = [_line("estimated", run, np.where(kinds == "inflow", factor * run[f"disturbance.{name}"], np.nan))]
        if run.columns.simulated:
            lines.insert(0, replace(_line("true", run, factor * run[f"inflow.{name}"]), held=True))
        if any(np.nan_to_num(line.y).any() for line in lines):
            yield _Signal(name, state, "Disturbance", unit, lines)
        factor, unit = error_scale(unit_of(rig, "difference", state))
        offset = np.where(kinds == "output", factor * run[f"disturbance.{name}"], np.nan)
        if np.nan_to_num(offset).any():
            yield _Signal(name, state, "Output disturbance", unit, [_line("estimated", run, offset)])


_SIGNALS = {
    "levels": _levels,
    "errors": _errors,
    "inputs": _inputs,
    "estimates": _estimates,
    "disturbances": _disturbances,
}


def chart(
    runs: Mapping[str, Result],
    panels: Sequence[str] | None = None,
    *,
    start: float | None = None,
    end: float | None = None,
    limits: str = "near",
    events: bool = True,
) -> list[Panel]:
    """The panels of a figure. One run has a colour for each signal; several have a panel for each, and a colour each.

    Args:
        runs: By their labels.
        panels: Some of `PANELS`. By default the levels, the inputs and, of one run, any disturbances.
        start: The first time that is shown, in s.
        end: The last.
        limits: Which limit lines are drawn: "all", "none", or those "near" the signals.
        events: Whether to mark loads, faults, stops and changes of settings.
    """
    for kind in panels or ():
        if kind not in PANELS:
            raise InputError(f'"{kind}" is not a panel. {suggest(kind, PANELS)}', key="panels")
    if limits not in ("near", "all", "none"):
        raise InputError(f'is "{limits}", but must be near, all or none.', key="limits")
    runs = _within(runs, start, end)
    made = []
    for kind in dict.fromkeys(panels or (USUAL_PANELS if len(runs) == 1 else ("levels", "inputs"))):
        new = [_path(runs)] if kind == "path" else _time_panels(kind, runs)
        if panels and not new:
            _log.warning("There are no %s to show.", kind)
        made += new
    if not made:
        raise InputError("leaves nothing to show. Choose others.", key="panels")
    if len(made) > _MOST_PANELS:
        _log.warning("Only the first %d of the figure's %d panels are drawn.", _MOST_PANELS, len(made))
    marks = _marks(runs) if events else []
    for panel in made:
        panel.limits = _chosen_limits(panel, limits)
        panel.marks = marks if panel.x_label == TIME_LABEL else []
    return made[:_MOST_PANELS]


def _within(runs: Mapping[str, Result], start: float | None, end: float | None) -> dict[str, Result]:
    first = -np.inf if start is None else start - 1e-9
    last = np.inf if end is None else end + 1e-9
    cut = {label: replace(run, rows=run.rows[(run.time >= first) & (run.time <= last)]) for label, run in runs.items()}
    for label, run in runs.items():
        if len(cut[label].rows) < min(2, len(run.rows)):
            raise InputError(f"{label} runs from {run.time[0]:g} to {run.time[-1]:g} s. Choose a window within that.")
    return cut


def _time_panels(kind: str, runs: Mapping[str, Result]) -> list[Panel]:
    panels: dict[tuple[bool, str], Panel] = {}
    limits: dict[tuple[bool, str], dict[tuple[str, float], list[str]]] = {}
    several = len(runs) > 1
    for number, (run_label, run) in enumerate(runs.items()):
        for signal in _SIGNALS[kind](run):
            if several and kind == "levels" and not signal.controlled:
                continue
            quantity = signal.quantity if not several else _title(kind, signal)
            key = not signal.controlled, axis_label(quantity, signal.unit)
            panel = panels.setdefault(key, Panel(kind, key[1]))
            for line in signal.lines:
                if np.isfinite(line.y).any():
                    _add_line(panel, _of_run(line, run_label, number) if several else _of_signal(line, signal))
            for limit, value in signal.limits.items():
                limits.setdefault(key, {}).setdefault((limit, value), []).append(signal.name)
    for key, named in limits.items():
        everyone = {name for names in named.values() for name in names}
        for (limit, value), names in named.items():
            label = limit if set(names) == everyone else f"{', '.join(dict.fromkeys(names))} {limit}"
            panels[key].limits.append(Rule(label, [value], _LIMIT_COLOUR, "-" if limit == "top" else "-."))
    return [panels[key] for key in sorted(panels, key=lambda key: key[0]) if panels[key].lines]


def _title(kind: str, signal: _Signal) -> str:
    return signal.name if kind in ("levels", "inputs", "estimates") else f"{signal.quantity}, {signal.name}"


def _of_signal(line: Line, signal: _Signal) -> Line:
    return replace(line, label=", ".join(filter(None, (signal.name, line.label))), colour=colour(signal.index))


def _of_run(line: Line, run_label: str, number: int) -> Line:
    dashes = _RUN_DASHES[number // len(COLOURS) % len(_RUN_DASHES)] if line.dashes == "-" else line.dashes
    return replace(line, label=", ".join(filter(None, (run_label, line.label))), colour=colour(number), dashes=dashes)


def _add_line(panel: Panel, line: Line) -> None:
    """A set point that several runs share is drawn once, in grey."""
    if line.label.endswith(", set point") and panel.lines:
        for at, other in enumerate(panel.lines):
            if other.label.endswith("set point") and np.array_equal(other.y, line.y, equal_nan=True):
                panel.lines[at] = replace(other, label="set point", colour=_GREY)
                return
    panel.lines.append(line)


def _chosen_limits(panel: Panel, which: str) -> list[Rule]:
    values = np.concatenate([line.y for line in panel.lines])
    lowest = np.nanmin(values)
    highest = np.nanmax(values)
    reach = np.inf if which == "all" else _NEAR * (highest - lowest)
    finite = [limit for limit in panel.limits if np.isfinite(limit.places[0]) and which != "none"]
    return [limit for limit in finite if lowest - reach <= limit.places[0] <= highest + reach]


def _marks(runs: Mapping[str, Result]) -> list[Rule]:
    times: dict[str, set[float]] = {}
    for run in runs.values():
        for label, time in marks_of(run):
            if run.time[0] < time <= run.time[-1]:
                times.setdefault(label, set()).add(time)
    return [
        Rule(label, sorted(places), ("#777777", "#000000")[at // 4 % 2], _MARK_DASHES[at % 4])
        for at, (label, places) in enumerate(times.items())
    ]


def _path(runs: Mapping[str, Result]) -> Panel:
    """One controlled level against the other, over the set points that the first run's rig can hold."""
    from tank_control.analysis.reachable import ReachableSet, outline  # slow to import, and seldom asked for

    rig = next(iter(runs.values())).experiment.rig
    if len(rig.outputs) != 2 or any(run.experiment.rig.outputs != rig.outputs for run in runs.values()):
        raise InputError('"path" needs two controlled levels, the same in every run.', key="panels")
    scales = [level_scale(rig, state) for state in rig.output_index.tolist()]
    factors = np.array([factor for factor, _ in scales])
    x_label, y_label = (axis_label(name, unit) for name, (_, unit) in zip(rig.outputs, scales, strict=True))
    panel = Panel("path", y_label, x_label)

    def add(label: str, points: Array, shade: str, dashes: str = "-", width: float = 1.4) -> None:
        x, y = (factors * points).T
        _add_line(panel, Line(label, x, y, shade, dashes, width))

    add("reachable set", outline(rig, ReachableSet(rig).corners()), "#999999", width=1.0)
    for number, (label, run) in enumerate(runs.items()):
        add(label, run.levels[:, rig.output_index], colour(number))
        if run.summary["has_set_point"]:
            add(f"{label}, set point", run.reference, _GREY if len(runs) == 1 else colour(number), "--", 1.0)
    return panel
