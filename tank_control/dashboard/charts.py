"""The live plots of one rig, as options for ECharts."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.dashboard.feed import Feed
from tank_control.dashboard.wording import flow_scale, input_scale, usual_flow
from tank_control.plants.rig import Rig
from tank_control.results.palette import colour
from tank_control.results.shown_units import axis_label, difference_scale, level_label, level_scale
from tank_control.signals import DisturbanceKind

Options = dict[str, Any]

_FINEST_TICK = 0.02  # of a quantity's range, down to a power of ten; with finer ticks a rig at rest looks wild
_SHORTEST_SPAN = 20  # periods
_FEW_SAMPLES = 12  # so few are marked with dots: a single one would draw no line
_AXIS_WIDTH = 48  # px
_STYLES: dict[str, Options] = {
    "measured": {"type": "solid", "width": 2},
    "estimated": {"type": "dotted", "width": 1.5},
    "set point": {"type": "dashed", "width": 1.5},
    "predicted": {"type": "solid", "width": 5, "opacity": 0.35},
}


@dataclass(frozen=True)
class _Axis:
    """A vertical axis."""

    label: str
    factor: float  # from SI units to those shown
    size: float  # the usual range of its quantity, in SI units


@dataclass(frozen=True)
class _Line:
    name: str
    index: int  # of its colour
    axis: _Axis
    times: Array
    values: Array  # in SI units
    style: str = "measured"
    held: bool = False  # each value lasts until the next sample


def charts(feed: Feed) -> dict[str, Options | None]:
    """The plots of `levels`, `inputs` and the `disturbance`; None for one with nothing to show."""
    rig = feed.rig
    assert rig is not None
    header, rows = feed.table()
    columns = dict(zip(header, rows.T, strict=True))
    prediction = feed.prediction()
    span = _time_span(columns["time"], feed.period, prediction)
    lines = {
        "levels": _state_lines(rig, columns, prediction),
        "inputs": _input_lines(rig, columns),
        "disturbance": _disturbance_lines(feed, rig, columns["time"]),
    }
    most_axes = max(len({line.axis.label for line in each}) for each in lines.values())
    margin = max(16, _AXIS_WIDTH * (most_axes - 1))  # the same for all, so that their times line up
    return {name: _chart(each, span, feed.period, margin) if each else None for name, each in lines.items()}


def _time_span(times: Array, period: float, prediction: tuple[Array, Array] | None) -> tuple[float, float]:
    """From the first sample to the last, with room for the predicted path."""
    times = times[np.isfinite(times)]
    start = float(times[0]) if len(times) else 0.0
    end = max(float(times[-1]) if len(times) else 0.0, start + _SHORTEST_SPAN * period)
    foreseen = float(np.nan_to_num(prediction[0][-1])) if prediction is not None else end
    length = end - start
    return start, end + min(max(foreseen - end, 0.05 * length), length)


def _state_lines(rig: Rig, columns: dict[str, Array], prediction: tuple[Array, Array] | None) -> list[_Line]:
    times = columns["time"]
    axes = [_Axis(level_label(rig, at), level_scale(rig, at)[0], span) for at, span in enumerate(rig.span.tolist())]
    lines = []
    for index, name in enumerate(rig.states):
        axis = axes[index]
        if name in rig.sensors:
            lines.append(_Line(name, index, axis, times, columns[f"measured.{name}"]))
        else:
            lines.append(_Line(f"{name} (estimated)", index, axis, times, columns[f"estimate.{name}"], "estimated"))
    for index, name in zip(rig.output_index.tolist(), rig.outputs, strict=True):
        axis = axes[index]
        set_points = columns[f"reference.{name}"]
        lines.append(_Line(f"{name} set point", index, axis, times, set_points, "set point", held=True))
        if prediction is not None:
            lines.append(_Line(f"{name} predicted", index, axis, prediction[0], prediction[1][:, index], "predicted"))
    return lines


def _input_lines(rig: Rig, columns: dict[str, Array]) -> list[_Line]:
    lines = []
    for index, name in enumerate(rig.inputs):
        factor, unit = input_scale(rig, index)
        axis = _Axis(axis_label("Input", unit), factor, float(rig.input_max[index] - rig.input_min[index]))
        lines.append(_Line(name, index, axis, columns["time"], columns[f"input.{name}"], held=True))
    return lines


def _disturbance_lines(feed: Feed, rig: Rig, times: Array) -> list[_Line]:
    """The present kind of disturbance and, after a switch, the kind that the estimator gave before."""
    lines = []
    for age, disturbances in enumerate(feed.history.disturbances(rig)):
        what = "inflow" if disturbances.kind == DisturbanceKind.INFLOW else "offset"
        for name, values in zip(disturbances.names, disturbances.values.T, strict=True):
            state = rig.states.index(name)
            if name in rig.lag_states:
                continue
            axis = _disturbance_axis(rig, state, disturbances.kind, what.capitalize() if age else f"Estimated {what}")
            if age:
                lines.append(_Line(f"{name} {what}", state, axis, times, values, "estimated"))
            else:
                lines.append(_Line(name, state, axis, times, values))
    return lines


def _disturbance_axis(rig: Rig, state: int, kind: DisturbanceKind, title: str) -> _Axis:
    if kind == DisturbanceKind.INFLOW:
        factor, unit = flow_scale(rig, state)
        return _Axis(axis_label(title, unit), factor, usual_flow(rig, state))
    factor, unit = difference_scale(rig, state)
    return _Axis(axis_label(title, unit), factor, float(rig.span[state]))


def _chart(lines: list[_Line], span: tuple[float, float], period: float, margin: int) -> Options:
    """A plot with one vertical axis for each label, and `margin` px on its right."""
    ticks: dict[str, float] = {}
    for line in lines:
        tick = 10.0 ** math.floor(math.log10(_FINEST_TICK * line.axis.factor * line.axis.size or 1))
        ticks[line.axis.label] = min(tick, ticks.get(line.axis.label, tick))
    labels = list(ticks)
    return {
        "animation": False,
        "grid": {"left": 52, "right": margin, "top": 28, "bottom": 38},
        "tooltip": {"trigger": "axis", "renderMode": "richText", "confine": True},  # drawn, so names are never HTML
        "xAxis": _time_axis(span),
        "yAxis": [_value_axis(label, ticks[label], place) for place, label in enumerate(labels)],
        "series": [_series(line, labels.index(line.axis.label), ticks[line.axis.label], period) for line in lines],
    }


def _time_axis(span: tuple[float, float]) -> Options:
    return {
        "type": "value",
        "name": "Time (s)",
        "nameLocation": "middle",
        "nameGap": 24,
        "min": span[0],
        "max": span[1],
        "axisLine": {"onZero": False},
        "axisLabel": {"showMinLabel": False, "showMaxLabel": False, "hideOverlap": True},
    }


def _value_axis(label: str, finest_tick: float, place: int) -> Options:
    """The first is on the left and has the grid lines; any others stand side by side on the right."""
    return {
        "type": "value",
        "name": label,
        "position": "right" if place else "left",
        "offset": _AXIS_WIDTH * max(place - 1, 0),
        "scale": True,
        "splitNumber": 4,
        "splitLine": {"show": place == 0},
        "minInterval": finest_tick,
        "nameGap": 10,
        "nameTextStyle": {"align": "right" if place == 1 else "left"},
    }


def _series(line: _Line, axis_index: int, finest_tick: float, period: float) -> Options:
    times = line.times
    values = line.values
    if line.held and len(times):
        times = np.append(times, times[-1] + period)
        values = np.append(values, values[-1])
    dotted = len(times) <= _FEW_SAMPLES and not line.held and line.style != "predicted"
    return {
        "type": "line",
        "name": line.name,
        "data": _points(times, values, line.axis.factor, finest_tick),
        "yAxisIndex": axis_index,
        "color": colour(line.index),
        "lineStyle": _STYLES[line.style],
        "symbol": "circle" if dotted else "none",
        "symbolSize": 5,
        "step": "end" if line.held else False,
    }


def _points(times: Array, values: Array, factor: float, finest_tick: float) -> list[list[float | None]]:
    """Times and shown values with no more digits than the axis can use, and None for a gap."""
    decimals = 2 - round(math.log10(finest_tick))
    with np.errstate(over="ignore", invalid="ignore"):
        rounded = np.column_stack([times.round(4), (factor * values).round(decimals)])
    points = rounded.astype(object)
    points[~np.isfinite(rounded)] = None
    return list(points.tolist())
