"""A rig as an SVG picture, laid out from its plumbing.

Tanks stand on a grid, each above the one that it drains into. Pipes run in the gutters between the columns.
A thermal rig is one row of zones, each with a thermometer, with walls for pipes and coolers for pumps.
"""

import math
from html import escape

import numpy as np

from tank_control.arrays import Array
from tank_control.dashboard.wording import flow_text, level_text, pump_text
from tank_control.plants.rig import Rig
from tank_control.plants.tanks.rig import TankRig
from tank_control.plants.thermal.rig import ThermalRig
from tank_control.results.palette import colour

_WIDTH, _HEIGHT = 96, 120  # of a tank
_TANK_COLUMN, _ZONE_COLUMN, _ROW = 190, 150, 194
_LEAST = 0.66  # the smallest scale that is legible; a rig that needs less scrolls
_LEFT, _TOP, _LANE = 56, 34, 9
_DRAIN, _GAUGE = 74, 16  # from a tank's left wall; the width of a zone's thermometer
_HEAT = colour(4)
_HATCH = (
    '<defs><pattern id="hatch" width="7" height="7" patternUnits="userSpaceOnUse" patternTransform="rotate(45)">'
    '<rect width="3" height="7" class="hatch"/></pattern></defs>'
)


def places(below: list[int]) -> list[tuple[int, int]]:
    """Each tank's column, and its row counted from the bottom."""
    found = [(0, 0)] * len(below)

    def place(tank: int, column: int, row: int) -> int:
        """Put a tank and all above it. Returns the next free column."""
        free = column
        for above in (at for at, target in enumerate(below) if target == tank):
            free = place(above, free, row + 1)
        if tank >= 0:
            found[tank] = column, row
        return max(free, column + 1)

    place(-1, 0, -1)
    return found


def _text(x: float, y: float, text: str, style: str = "", most: int = 18) -> str:
    shown = escape(text) if len(text) <= most else f"<title>{escape(text)}</title>{escape(text[: most - 1])}…"
    return f'<text x="{x:g}" y="{y:g}" class="{style}">{shown}</text>'


def _line(path: str, flow: float, style: str = "", shade: str = colour(0)) -> str:
    """A pipe, whose dashes move along `path` if `flow` is positive and against it if negative."""
    moving = f'<path d="{path}" stroke="{shade}" class="flow {"back" * (flow < 0)}"/>' if abs(flow) > 0 else ""
    return f'<path d="{path}" class="pipe {style}"/>{moving}'


def _tint(temperature: float) -> str:
    """Blue below freezing, and warm above it."""
    if not math.isfinite(temperature):
        return "white"
    return f"hsl({205 if temperature < 0 else 30} 85% {97 - min(abs(temperature), 25.0) * 0.8:.0f}%)"


class Drawing:
    """The picture of one rig."""

    def __init__(self, rig: Rig) -> None:
        self._rig, self._water = rig, isinstance(rig, TankRig)
        if isinstance(rig, TankRig):
            self._below, self._links, self._feeds = rig.below, rig.pipes, rig.parameters.feeds
            self._low, self._high = rig.floor, rig.ceiling
        else:
            assert isinstance(rig, ThermalRig)
            self._below, self._links, self._feeds = [-1] * len(rig.states), rig.walls, rig.parameters.cools
            self._low, self._high = rig.nearest_point.state - rig.span, rig.nearest_point.state + rig.span
        grid, self._column = places(self._below), _TANK_COLUMN if self._water else _ZONE_COLUMN
        rows, columns = (max(place[axis] for place in grid) + 1 for axis in (1, 0))
        self._corners = [(_LEFT + column * self._column, _TOP + (rows - 1 - row) * _ROW) for column, row in grid]
        self._floor = _TOP + rows * _ROW - 24
        self._pumps_at = self._floor + _LANE * len(rig.inputs) + 24
        self._size = max(columns, len(rig.inputs), 1.2) * self._column + 16, self._pumps_at + 24

    def svg(self, now: dict[str, Array], leaks: Array | None) -> str:
        """The rig with the values of `Feed.now`."""
        rig = self._rig
        measured, wanted = np.full((2, len(rig.states)), np.nan)
        measured[rig.sensor_index], wanted[rig.output_index] = now["measured"], now["reference"]
        levels = np.where(np.isfinite(measured), measured, now["estimate"])
        parts = [*self._pipes(levels), *(self._pump(at, float(value)) for at, value in enumerate(now["input"]))]
        if isinstance(rig, TankRig):
            parts += [self._outlets(rig, at, float(level)) for at, level in enumerate(levels)]
        for at, level in enumerate(levels):
            leak = 0.0 if leaks is None else float(leaks[at])
            parts.append(self._tank(at, float(level), math.isfinite(measured[at]), float(wanted[at]), leak))
        width, height = self._size
        return (
            f'<svg viewBox="0 0 {width:g} {height}" class="rig" role="img" '
            f'style="min-width:{_LEAST * width:g}px;max-width:{1.15 * width:g}px" '
            f'aria-label="The rig and its levels">{_HATCH}{"".join(parts)}</svg>'
        )

    def _tank(self, at: int, level: float, is_measured: bool, wanted: float, leak: float) -> str:
        rig, (x, y) = self._rig, self._corners[at]
        right, bottom = x + _WIDTH, y + _HEIGHT
        left, room = (x, _WIDTH) if self._water else (right - _GAUGE, _WIDTH - _GAUGE)  # of the level; for the label

        def height_of(value: float) -> float:
            share = (value - self._low[at]) / (self._high[at] - self._low[at])
            return round(bottom - _HEIGHT * min(max(float(share), 0.0), 1.0), 1)

        parts = [f'<rect x="{x}" y="{y}" width="{_WIDTH}" height="{_HEIGHT}" class="inside"/>']
        if not self._water:
            parts.append(f'<path d="M{x} {y}H{left}V{bottom}H{x}z" style="fill:{_tint(level)}" class="zone"/>')
        if math.isfinite(level):
            top, style = height_of(level), "measured" if is_measured else "estimated"
            parts.append(
                f'<rect x="{left}" y="{top}" width="{right - left}" height="{bottom - top:.1f}" class="{style}"/>'
            )
        limits = [limit for limit in (rig.state_min[at], rig.state_max[at]) if math.isfinite(limit)]
        parts += [f'<path d="M{left} {height_of(limit)}H{right}" class="limit"/>' for limit in limits]
        if math.isfinite(wanted):
            mark = height_of(wanted)
            parts.append(f'<path d="M{left} {mark}H{right}l9 -5v10l-9 -5" class="wanted"/>')
        lid = "" if self._water else "Z"
        parts.append(f'<path d="M{x} {y}V{bottom}H{right}V{y}{lid}" class="wall"/>')
        reading = f"{'' if is_measured else '≈ '}{level_text(rig, level)}" if math.isfinite(level) else "no reading"
        label, middle = y + 42, x + room / 2
        if self._water:  # the label keeps out of the way of the surface
            label = y + 28 if not math.isfinite(level) or height_of(level) > y + 66 else bottom - 42
            parts.append(f'<rect x="{x + 4}" y="{label}" width="{room - 8}" height="36" rx="4" class="plate"/>')
        name = _text(middle, label + 14, rig.states[at], "name", room // 8)
        parts += [name, _text(middle, label + 31, reading, "reading")]
        if leak:
            parts.append(_text(x + _DRAIN - 7, bottom + 30, f"{'+' * (leak > 0)}{flow_text(rig, leak)}", "leak"))
        return "".join(parts)

    def _outlets(self, rig: TankRig, at: int, level: float) -> str:
        """A tank's drain and its spills."""
        (x, y), p, parts = self._corners[at], rig.parameters, []
        if p.outlet[at]:
            flow = float(rig.drain[at]) * math.sqrt(level + p.head[at]) if level > 1e-3 * p.height[at] else 0.0
            start, path = f"M{x + _DRAIN} {y + _HEIGHT}", "v26"
            if (below := self._below[at]) >= 0:
                path = f"v50H{self._corners[below][0] + _DRAIN}V{self._corners[below][1] + 6}"
            parts.append(_line(start + path, flow))
            if math.isfinite(level):
                parts.append(_text(x + _DRAIN - 7, y + _HEIGHT + 16, flow_text(rig, flow), "note drained"))
        for target in np.flatnonzero(p.spills[:, at]):
            to_x, to_y = self._corners[target]
            path = f"M{x + _WIDTH} {y + 2}h12V{to_y - 8}H{to_x + 87}v14"
            parts.append(_line(path, float(level >= 0.995 * p.height[at]), "spill"))
        return "".join(parts)

    def _pipes(self, levels: Array) -> list[str]:
        parts, detours = [], 0
        for pair in self._links:
            first, second = sorted(pair, key=lambda at: self._corners[at])
            (x, y), (to_x, to_y) = self._corners[first], self._corners[second]
            if to_y == y and to_x - x == self._column:
                way = f" {y + _HEIGHT - 8}H{to_x}"
            else:  # from right wall to right wall, in a lane of its own and clear of the labels
                lane, detours = 8 * (detours % 3), detours + 1
                port, out = _HEIGHT - 16 - lane, _WIDTH + 22 + lane
                across = f"V{to_y + _HEIGHT + 36 + lane / 2:g}H{to_x + out}" if to_x != x else ""
                way = f" {y + port}H{x + out}{across}V{to_y + port}H{to_x + _WIDTH}"
            difference = float(levels[first] - levels[second])
            flow = difference if abs(difference) > 2e-3 * self._rig.span[first] else 0.0
            parts.append(_line(f"M{x + _WIDTH}{way}", flow, shade=colour(0) if self._water else _HEAT))
        return parts

    def _pump(self, at: int, value: float) -> str:
        rig, x, y = self._rig, _LEFT - 14 - _LANE * (at % 4) + at * self._column, self._pumps_at
        running = abs(value) > 0 and (value < 0 or value > rig.effective_min[at])
        lane, parts = self._floor + _LANE * at, []
        for tank in np.flatnonzero(self._feeds[:, at]):
            to_x, to_y = self._corners[tank]
            gutter = to_x - 14 - _LANE * (at % 4)
            path = f"M{x} {y}V{lane}H{gutter}V{to_y - 10 - 6 * (at % 4)}H{to_x + 14 + _LANE * (at % 4)}V{to_y + 6}"
            parts.append(_line(path, float(running), shade=colour(at)))
        fill = colour(at) if running else "#8995a0"
        parts.append(f'<circle cx="{x}" cy="{y}" r="14" fill="{fill}" class="{"running" if running else ""}"/>')
        if self._water:
            parts.append(f'<path d="M{x - 7} {y + 5}h14l-7 -13z" class="impeller"/>')
        else:
            parts.append(f'<path d="M{x} {y - 9}v18m-8 -4.5l16 -9m0 9l-16 -9" class="snowflake"/>')
        parts += [
            _text(x + 22, y - 2, rig.inputs[at], "label"),
            _text(x + 22, y + 14, pump_text(rig, at, value), "note"),
        ]
        return "".join(parts)
