"""The live plots of one rig, as options for ECharts."""

import math
from typing import Any

from tank_control.arrays import Array
from tank_control.dashboard.feed import Feed
from tank_control.dashboard.wording import flow_scale, input_scale, level_scale
from tank_control.results.palette import colour
from tank_control.signals import DisturbanceKind

Options = dict[str, Any]


def _series(name: str, at: int, times: Array, values: Array, line: str = "solid", **more: Any) -> Options:
    points = [
        [round(time, 4), float(f"{value:.5g}") if math.isfinite(value) else None]
        for time, value in zip(times.tolist(), values.tolist(), strict=True)
    ]
    style = {"type": line, "width": 2 if line == "solid" else 1.5} | more.pop("lineStyle", {})
    return {
        "type": "line",
        "name": name,
        "data": points,
        "color": colour(at),
        "symbol": "none",
        "lineStyle": style,
        **more,
    }


def _chart(units: list[str], series: list[Options], span: tuple[float, float]) -> Options:
    return {
        "animation": False,
        "grid": {"left": 52, "right": 44 if len(units) > 1 else 16, "top": 54, "bottom": 38},
        "legend": {"type": "scroll", "top": 0, "itemWidth": 20, "itemHeight": 14, "itemStyle": {"opacity": 0}},
        "tooltip": {"trigger": "axis", "renderMode": "richText", "confine": True},  # drawn, so names are never HTML
        "xAxis": {
            "type": "value", "name": "Time (s)", "nameLocation": "middle", "nameGap": 24,
            "min": span[0], "max": span[1], "axisLine": {"onZero": False},
            "axisLabel": {"showMinLabel": False, "showMaxLabel": False, "hideOverlap": True},
        },
        "yAxis": [
            {"type": "value", "name": unit, "scale": True, "splitNumber": 4, "nameGap": 10, "offset": 40 * (at // 2),
             "nameTextStyle": {"align": "center" if at else "left"}}
            for at, unit in enumerate(units)
        ],
        "series": series,
    }  # fmt: skip


def charts(feed: Feed) -> dict[str, Options | None]:
    """The plots of `levels`, `inputs` and the `disturbance`; None for one with nothing to show."""
    rig, (header, rows), predicted = feed.rig, feed.table(), feed.prediction()
    assert rig is not None
    column, times, (scale, unit) = dict(zip(header, rows.T, strict=True)), rows[:, 0], level_scale(rig)
    start, end = (float(times[0]), float(times[-1])) if len(times) else (0.0, 0.0)
    end = max(end, start + 2 * rig.time_scale)
    span = start, end + 0.15 * (end - start)  # with room for the predicted path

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
    units = list(dict.fromkeys(unit for _, unit in scales))
    inputs = [
        _series(name, at, times, factor * column[f"input.{name}"], step="end", yAxisIndex=units.index(shown))
        for at, (name, (factor, shown)) in enumerate(zip(rig.inputs, scales, strict=True))
    ]

    kind, names = feed.disturbed()
    factor, shown = flow_scale(rig) if kind == DisturbanceKind.INFLOW else (scale, unit.replace("°C", "K"))
    disturbances = [
        _series(name, rig.states.index(name), times, factor * column[f"disturbance.{name}"]) for name in names
    ]
    what = "inflow" if kind == DisturbanceKind.INFLOW else "offset"
    return {
        "levels": _chart([f"{'Level' if unit == 'cm' else 'Temperature'} ({unit})"], levels, span),
        "inputs": _chart([f"Input ({unit})" for unit in units], inputs, span),
        "disturbance": _chart([f"Disturbance: estimated {what} ({shown})"], disturbances, span) if names else None,
    }
