"""One state in its vessel: a tank with water in it, a zone with a thermometer, or a gauge."""

import math
from dataclasses import dataclass

from tank_control.dashboard.drawing import svg
from tank_control.dashboard.drawing.layout import SIZE, Box

_BAR = 16  # px: the width of a thermometer or a gauge
_CHARACTER = 8  # px that one takes, roughly


@dataclass(frozen=True)
class Reading:
    """What is known of one state. Numbers that are not known are NaN."""

    name: str
    value: float
    text: str  # the value with its unit
    measured: bool
    failed: bool  # the guard has found that its sensor lies
    set_point: float
    limits: tuple[float, float]  # infinite where there is none


def vessel(box: Box, reading: Reading) -> str:
    """The vessel with its value, its limits, its set point and its label."""
    if box.vessel.look == "tank":
        return _tank(box, reading)
    return _meter(box, reading, _tint(reading.value) if box.vessel.look == "thermometer" else "")


def _tank(box: Box, reading: Reading) -> str:
    walls = svg.through(box.outline(box.top))
    parts = [svg.path(f"{walls}Z", "inside")]
    surface = box.bottom
    if math.isfinite(reading.value):
        surface = box.y_of(reading.value)
        parts.append(svg.path(f"{svg.through(box.outline(surface))}Z", _fill_style(reading)))
    parts.append(svg.path(walls, "wall"))
    parts.append(_marks(box, reading))
    label_top = box.top + 16 if surface > box.top + SIZE / 2 else box.bottom - 50  # clear of the surface
    parts.append(_label((box.middle, label_top), reading, SIZE))
    return "".join(parts)


def _meter(box: Box, reading: Reading, tint: str) -> str:
    left = box.right - _BAR
    walls = f"{svg.through(box.outline(box.top))}Z"
    parts = [
        svg.path(walls, "inside"),
        svg.path(f"M{box.left} {box.top}H{left}V{box.bottom}H{box.left}Z", "zone", tint),
    ]
    if math.isfinite(reading.value):
        bar = f"M{left} {box.y_of(reading.value):.1f}H{box.right}V{box.bottom}H{left}Z"
        parts.append(svg.path(bar, _fill_style(reading)))
    parts.append(svg.path(walls, "wall"))
    parts.append(_marks(box, reading, left))
    parts.append(_label(((box.left + left) / 2, box.top + 36), reading, SIZE - _BAR))
    return "".join(parts)


def _fill_style(reading: Reading) -> str:
    if reading.failed:
        return "doubted"
    return "measured" if reading.measured else "estimated"


def _tint(temperature: float) -> str:
    """Blue below freezing, and warm above it."""
    if not math.isfinite(temperature):
        return ""
    hue = 205 if temperature < 0 else 30
    lightness = 97 - 0.8 * min(abs(temperature), 25.0)
    return f"hsl({hue} 85% {lightness:.0f}%)"


def _marks(box: Box, reading: Reading, left: float | None = None) -> str:
    """The limits and the set point, from `left` or from the left wall to the right wall."""

    def across(value: float) -> str:
        y = box.y_of(value)
        start = box.wall(y, -1) if left is None else (left, y)
        return svg.through([start, box.wall(y, 1)])

    limits = [limit for limit in reading.limits if box.vessel.bottom <= limit <= box.vessel.top]
    parts = [svg.path(across(limit), "limit") for limit in limits]
    if math.isfinite(reading.set_point):
        parts.append(svg.path(f"{across(reading.set_point)}l9 -5v10l-9 -5", "wanted"))
    return "".join(parts)


def _label(top_middle: svg.Point, reading: Reading, width: int) -> str:
    x, y = top_middle
    name = svg.text((x, y + 14), reading.name, "name", width // _CHARACTER)
    if reading.failed:
        return name + svg.text((x, y + 31), "sensor failed", "reading failed")
    if not math.isfinite(reading.value):
        return name + svg.text((x, y + 31), "no reading", "reading")
    text = reading.text if reading.measured else f"≈ {reading.text}"
    return name + svg.text((x, y + 31), text, "reading long" if len(text) * _CHARACTER > width else "reading")
