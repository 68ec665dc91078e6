"""The live plots of one rig, as options for ECharts."""

import math
from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.dashboard.feed import Feed
from tank_control.dashboard.wording import flow_scale, input_scale
from tank_control.results.palette import colour
from tank_control.results.shown_units import difference_scale, level_label, level_scale
from tank_control.signals import DisturbanceKind

Options = dict[str, Any]

_FINEST = 0.02  # of a quantity's range: an axis ticks no finer than the power of ten below, or a rig at rest looks wild


def _series(name: str, at: int, times: Array, values: Array, line: str = "solid", **more: Any) -> Options:
    style = {"type": line, "width": 2 if line == "solid" else 1.5} | more.pop("lineStyle", {})
    return {
        "type": "line",
        "name": name,
        "data": np.column_stack([times, values]),
        "color": colour(at),
        "symbol": "none",
        "lineStyle": style,
        **more,
    }


def _points(data: Array, tick: float) -> list[list[float | None]]:
    """Times and values with no more digits than an axis with this finest `tick` can use, and None for a gap."""
    with np.errstate(over="ignore", invalid="ignore"):
        rounded = np.column_stack([data[:, 0].round(4), data[:, 1].round(2 - round(math.log10(tick)))])
    points = rounded.astype(object)
    points[~np.isfinite(rounded)] = None
    return list(points.tolist())


def _chart(axes: dict[str, float], series: list[Options], span: tuple[float, float]) -> Options:
    """`axes` has each vertical axis's name, and the range of its quantity."""
    ticks = [10.0 ** math.floor(math.log10(_FINEST * size or 1)) for size in axes.values()]
    return {
        "animation": False,
        "grid": {"left": 52, "right": 44 if len(axes) > 1 else 16, "top": 28, "bottom": 38},
        "tooltip": {"trigger": "axis", "renderMode": "richText", "confine": True},  # drawn, so names are never HTML
        "xAxis": {
            "type": "value", "name": "Time (s)", "nameLocation": "middle", "nameGap": 24,
            "min": span[0], "max": span[1], "axisLine": {"onZero": False},
            "axisLabel": {"showMinLabel": False, "showMaxLabel": False, "hideOverlap": True},
        },
        "yAxis": [
            {"type": "value", "name": name, "scale": True, "splitNumber": 4, "nameGap": 10, "offset": 40 * (at // 2),
             "minInterval": ticks[at], "nameTextStyle": {"align": "center" if at else "left"}}
            for at, name in enumerate(axes)
        ],
        "series": [line | {"data": _points(line["data"], ticks[line.get("yAxisIndex", 0)])} for line in series],
    }  # fmt: skip


def charts(feed: Feed) -> dict[str, Options | None]:
    """The plots of `levels`, `inputs` and the `disturbance`; None for one with nothing to show."""
    rig, (header, rows), predicted = feed.rig, feed.table(), feed.prediction()
    assert rig is not None
    column, times, scale = dict(zip(header, rows.T, strict=True)), rows[:, 0], level_scale(rig)[0]
    start, end = (float(times[0]), float(times[-1])) if len(times) else (0.0, 0.0)
    end = max(end, start + 2 * rig.time_scale)
    foreseen = float(np.nan_to_num(predicted[0][-1])) if predicted is not None else end
    span = start, end + min(max(foreseen - end, 0.05 * (end - start)), end - start)  # with room for the predicted path

    levels = []
    for at, name in enumerate(rig.states):
        if name in rig.sensors:
            levels.append(_series(name, at, times, scale * column[f"measured.{name}"]))
        else:
            levels.append(_series(f"{name} (estimated)", at, times, scale * column[f"estimate.{name}"], "dotted"))
    for at, name in zip(rig.output_index.tolist(), rig.outputs, strict=True):
        levels.append(
            _series(f"{name} set point", at, times, scale * column[f"reference.{name}"], "dashed", step="end")
        )
        if predicted is not None:
            faint = {"width": 5, "opacity": 0.35}
            levels.append(_series(f"{name} predicted", at, predicted[0], scale * predicted[1][:, at], lineStyle=faint))

    scales = [input_scale(rig, at) for at in range(len(rig.inputs))]
    ranges = {
        shown: factor * float(size) for (factor, shown), size in zip(scales, rig.input_max - rig.input_min, strict=True)
    }
    inputs = [
        _series(name, at, times, factor * column[f"input.{name}"], step="end", yAxisIndex=list(ranges).index(shown))
        for at, (name, (factor, shown)) in enumerate(zip(rig.inputs, scales, strict=True))
    ]

    kind, names = feed.disturbed()
    factor, shown = flow_scale(rig) if kind == DisturbanceKind.INFLOW else difference_scale(rig)
    disturbances = [
        _series(name, rig.states.index(name), times, factor * column[f"disturbance.{name}"]) for name in names
    ]
    what, size = (
        ("inflow", rig.capacity * rig.span / rig.time_scale) if kind == DisturbanceKind.INFLOW else ("offset", rig.span)
    )
    level_axis = {level_label(rig): scale * float(rig.span.min())}
    disturbance_axis = {f"Disturbance: estimated {what} ({shown})": factor * float(size.min())}
    return {
        "levels": _chart(level_axis, levels, span),
        "inputs": _chart({f"Input ({unit})": size for unit, size in ranges.items()}, inputs, span),
        "disturbance": _chart(disturbance_axis, disturbances, span) if names else None,
    }
