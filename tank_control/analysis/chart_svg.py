"""A panel as inline SVG, for the reports of `tankctl mark`. matplotlib would take far longer than the run itself."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape

import numpy as np

from tank_control.analysis.charts import Line, Panel, Rule
from tank_control.arrays import Array
from tank_control.results.trace import Trace

# In pixels:
_WIDTH = 920
_LEFT = 70
_RIGHT = 720
_TOP = 10
_BOTTOM = 190
_BELOW = 42
_LEGEND_STEP = 16

_TICKS = 6  # at most
_DASHES = {"-": "none", "--": "6 3", "-.": "7 3 1.5 3", ":": "1.5 3"}


@dataclass(frozen=True)
class _Axis:
    """From the values between `low` and `high` to the pixels between `start` and `end`."""

    low: float
    high: float
    start: float
    end: float

    @classmethod
    def over(cls, values: Array, padding: float, start: float, end: float) -> "_Axis":
        low = float(values[np.isfinite(values)].min())
        high = float(values[np.isfinite(values)].max())
        size = max(abs(low), abs(high))
        room = padding * (high - low) if high - low > 1e-9 * size else 0.05 * size or 1.0
        return cls(low - room, high + room, start, end)

    def place(self, values: Array) -> Array:
        return self.start + (values - self.low) * ((self.end - self.start) / (self.high - self.low))

    def ticks(self) -> Iterator[tuple[float, str]]:
        """The pixel and the text of each round value."""
        least = (self.high - self.low) / _TICKS
        decade = 10.0 ** math.floor(math.log10(least))
        step = next(factor * decade for factor in (1, 2, 5, 10, 20) if factor * decade >= least)
        values = step * np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1, dtype=float)
        return zip(self.place(values).tolist(), (f"{value:.10g}" for value in values), strict=True)


def panel_svg(panel: Panel) -> str:
    """One `svg` element, which scales to the width that it is given."""
    limits = np.array([limit.places[0] for limit in panel.limits])
    x = _Axis.over(np.concatenate([line.x for line in panel.lines]), 0.0, _LEFT, _RIGHT)
    y = _Axis.over(np.concatenate([limits, *(line.y for line in panel.lines)]), 0.05, _BOTTOM, _TOP)
    parts = []
    for pixel, text in x.ticks():
        parts += [f'<path d="M{pixel:.1f} {_TOP}V{_BOTTOM}" stroke="#e8e8e8"/>', _text(pixel, _BOTTOM + 16, text)]
    for pixel, text in y.ticks():
        parts += [
            f'<path d="M{_LEFT} {pixel:.1f}H{_RIGHT}" stroke="#e8e8e8"/>',
            _text(_LEFT - 6, pixel + 4, text, "end"),
        ]
    parts.append(f'<path d="M{_LEFT} {_TOP}V{_BOTTOM}H{_RIGHT}" stroke="#333"/>')
    parts.append(_text((_LEFT + _RIGHT) / 2, _BOTTOM + 33, panel.x_label))
    parts.append(f'<g transform="rotate(-90)">{_text(-(_TOP + _BOTTOM) / 2, 14, panel.y_label)}</g>')
    for limit, pixel in zip(panel.limits, y.place(limits), strict=True):
        parts.append(_path(f"M{_LEFT} {pixel:.1f}H{_RIGHT}", limit))
    for mark in panel.marks:
        parts.append(_path("".join(f"M{pixel:.1f} {_TOP}V{_BOTTOM}" for pixel in x.place(np.array(mark.places))), mark))
    parts += [_path(_outline(line, x, y), line) for line in panel.lines]
    entries: list[Line | Rule] = [*panel.lines, *panel.limits, *panel.marks]
    for row, entry in enumerate(entries, start=1):
        level = _TOP + row * _LEGEND_STEP
        parts += [_path(f"M{_RIGHT + 12} {level - 4}h24", entry), _text(_RIGHT + 42, level, entry.label, "start")]
    height = max(_BOTTOM + _BELOW, _TOP + (len(entries) + 1) * _LEGEND_STEP)
    label = escape(panel.y_label)
    opening = f'<svg viewBox="0 0 {_WIDTH} {height}" fill="none" font-size="12" role="img" aria-label="{label}">'
    return f"{opening}{''.join(parts)}</svg>"


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" fill="#222">{escape(text)}</text>'


def _path(outline: str, look: Line | Rule) -> str:
    weight = f' stroke-width="{1.2 * look.width:g}" opacity="{look.opacity:g}"' if isinstance(look, Line) else ""
    return f'<path d="{outline}" stroke="{look.colour}" stroke-dasharray="{_DASHES[look.dashes]}"{weight}/>'


def _outline(line: Line, x: _Axis, y: _Axis) -> str:
    """The path's data, with at most two points a pixel, and a gap wherever a value is not known."""
    trace = Trace(2, most=_RIGHT - _LEFT)
    trace.add(np.column_stack([x.place(line.x), y.place(line.y)]))
    points = trace.rows()
    if line.held and len(points) == len(line.x):
        doubled = np.repeat(points, 2, axis=0)
        points = np.column_stack([doubled[1:, 0], doubled[:-1, 1]])
    level = points[:, 1].round(1)
    is_corner = np.ones(len(points), dtype=bool)
    is_corner[1:-1] = (level[1:-1] != level[:-2]) | (level[1:-1] != level[2:])
    points = points[is_corner]
    pieces = np.split(points, np.flatnonzero(~np.isfinite(points[:, 1])))
    known = (piece[np.isfinite(piece[:, 1])] for piece in pieces)
    return "".join("M" + "%.1f %.1f " * len(piece) % tuple(piece.ravel().tolist()) for piece in known if len(piece))
