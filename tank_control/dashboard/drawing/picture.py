"""The whole picture of a rig at one moment. Every flow in it comes from the rig's model."""

import math
from collections import Counter
from collections.abc import Collection

import numpy as np

from tank_control.arrays import Array
from tank_control.dashboard.drawing import svg, symbols
from tank_control.dashboard.drawing.layout import LANE, SLOT, Box, Layout
from tank_control.dashboard.drawing.vessels import Reading, vessel
from tank_control.dashboard.wording import flow_text, input_text, level_text, usual_flow
from tank_control.plants.diagram import Actuator, Drain, Link
from tank_control.plants.rig import Rig
from tank_control.results.palette import colour

_SMALLEST_SCALE = 0.66  # that is legible; a rig that needs less scrolls
_LARGEST_SCALE = 1.15
_EMPTY = 1e-3  # of a state's span: so close to its floor, a reading is the noise of an empty tank
_NOISE = 0.03  # of a state's span: a reading that is further beyond what is possible is not just noisy
_STILL = 5e-3  # of the flow that changes a state by its span in the rig's time scale; less is drawn as none
_DRAIN_SPACING = 14  # px between the drains of one vessel
_FLOW_COLOURS = {"tank": colour(0), "thermometer": colour(4), "gauge": colour(0)}
_HATCH = (
    '<defs><pattern id="hatch" width="7" height="7" patternUnits="userSpaceOnUse" patternTransform="rotate(45)">'
    '<rect width="3" height="7" class="hatch"/></pattern></defs>'
)


class Drawing:
    """Draws one rig, again and again."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._layout = Layout(rig.diagram)
        self.least_width = _SMALLEST_SCALE * self._layout.width  # px

    def svg(self, now: dict[str, Array], leaks: Array | None, failed_sensors: Collection[str] = ()) -> str:
        """The rig with the values of `Feed.now`, and the inflows of `Feed.leaks`."""
        picture = _Picture(self._rig, self._layout, now, failed_sensors)
        width = self._layout.width
        return (
            f'<svg viewBox="0 0 {width:g} {self._layout.height:g}" class="rig" role="img" '
            f'style="min-width:{self.least_width:g}px;max-width:{_LARGEST_SCALE * width:g}px" '
            f'aria-label="The rig and its present values">{_HATCH}{picture.draw(leaks)}</svg>'
        )


class _Picture:
    """One moment. The pipes are drawn first, the vessels over them, and the symbols and labels on top."""

    def __init__(self, rig: Rig, layout: Layout, now: dict[str, Array], failed_sensors: Collection[str]) -> None:
        self._rig = rig
        self._layout = layout
        self._boxes = layout.boxes
        self._inputs = now["input"]
        self._failed = np.isin(rig.states, list(failed_sensors))
        self._measured = np.full(len(rig.states), np.nan)
        self._measured[rig.sensor_index] = now["measured"]
        self._set_points = np.full(len(rig.states), np.nan)
        self._set_points[rig.output_index] = now["reference"]
        self._state = np.where(np.isfinite(self._measured), self._measured, now["estimate"])
        self._known = np.isfinite(self._state) & ~self._failed
        self._flows = self._model_flows()
        self._pipes: list[str] = []
        self._on_top: list[str] = []

    def _model_flows(self) -> dict[str, Array]:
        """With stand-ins for what is not known. `_flow` leaves out the flows that depend on those."""
        rig = self._rig
        state = np.where(self._known, self._state, rig.span_start)
        state = np.where(state - rig.floor < _EMPTY * rig.span, rig.floor, state)
        return rig.flows(state, np.where(np.isfinite(self._inputs), self._inputs, rig.safe_input))

    def _flow(self, name: str, states: Collection[int], input_index: int | None) -> float:
        """A flow that depends on these states and this input; NaN if one of them is not known."""
        input_known = input_index is None or math.isfinite(self._inputs[input_index])
        return float(self._flows[name]) if input_known and self._known[list(states)].all() else math.nan

    def draw(self, leaks: Array | None) -> str:
        diagram = self._rig.diagram
        for index, box in enumerate(self._boxes):
            self._add_drains([drain for drain in diagram.drains if drain.source == index], box)
            self._add_supply(index, box)
            self._add_spills(index, box)
            if leaks is not None and leaks[index]:
                self._add_leak(index, box, float(leaks[index]))
        self._add_links(diagram.links)
        for place, actuator in enumerate(diagram.actuators):
            self._add_actuator(actuator, place)
        vessels = [vessel(box, self._reading(index)) for index, box in enumerate(self._boxes)]
        return "".join([*self._pipes, *vessels, *self._on_top])

    def _reading(self, index: int) -> Reading:
        rig = self._rig
        value = float(self._state[index])
        possible = float(np.clip(value, rig.floor[index], rig.ceiling[index]))
        out_of_range = abs(value - possible) > _NOISE * rig.span[index]
        return Reading(
            name=rig.states[index],
            value=possible,
            text="out of range" if out_of_range else level_text(rig, possible, index),
            measured=math.isfinite(self._measured[index]),
            failed=bool(self._failed[index]),
            set_point=float(self._set_points[index]),
            limits=(float(rig.state_min[index]), float(rig.state_max[index])),
        )

    def _add_pipe(self, commands: str, direction: float, box: Box, style: str = "") -> None:
        self._pipes.append(svg.pipe(commands, direction, _FLOW_COLOURS[box.vessel.look], style))

    def _add_valve(self, index: int, centre: svg.Point, *, upright: bool) -> None:
        is_open = bool(self._inputs[index] > self._rig.input_min[index])
        self._on_top.append(symbols.valve(centre, index, is_open=is_open, upright=upright))

    def _input_text(self, index: int) -> str:
        return input_text(self._rig, index, float(self._inputs[index]))

    def _add_drains(self, drains: list[Drain], box: Box) -> None:
        """They leave the middle of the bottom, and run down side by side. Each has a slot for its label."""
        label_x = box.middle + _DRAIN_SPACING * len(drains)
        for slot, drain in enumerate(drains):
            x = box.middle + _DRAIN_SPACING * slot
            y = box.bottom + SLOT * slot + 22
            commands = f"M{box.middle} {box.bottom}v7H{x}"
            if drain.target is None:
                commands += f"V{y + 18}"
            else:
                commands += self._way_down(box, self._boxes[drain.target], slot)
            flow = self._flow(drain.flow, [drain.source], drain.valve)
            self._add_pipe(commands, flow, box)
            if drain.valve is not None:
                self._add_valve(drain.valve, (x, y), upright=True)
                label = f"{self._rig.inputs[drain.valve]} {self._input_text(drain.valve)}"
                self._on_top.append(svg.text((label_x, y - 2), label, "note strong", 20))
            if math.isfinite(flow):
                below_label = y + 4 if drain.valve is None else y + 12
                self._on_top.append(svg.text((label_x, below_label), flow_text(self._rig, flow), "note drained"))

    def _way_down(self, source: Box, target: Box, slot: int) -> str:
        """From a drain's slot into the top of `target`: straight if that is in the next row, or else by the gutter."""
        turn = source.bottom + self._layout.slots_height + 14 + 4 * slot
        inlet = target.middle + _DRAIN_SPACING * slot if target.left == source.left else target.inlet(0.3)
        if 0 < target.top - turn < 2 * SLOT:
            return f"V{turn}H{inlet:.1f}V{target.top + 6}"
        return f"V{turn}H{target.right + 44}V{target.top - 16}H{target.inlet(0.3):.1f}V{target.top + 6}"

    def _add_supply(self, index: int, box: Box) -> None:
        if inflow := box.vessel.inflow:
            self._add_pipe(f"M{box.right + 10} {box.top - 12}H{box.inlet(0.55):.1f}V{box.top + 6}", inflow, box)
            self._on_top.append(svg.text((box.right + 14, box.top - 8), flow_text(self._rig, inflow), "note supplied"))

    def _add_spills(self, index: int, box: Box) -> None:
        is_full = self._known[index] and self._state[index] >= 0.995 * box.vessel.top
        x, y = box.wall(box.top + 2, 1)
        for target in (self._boxes[at] for at in box.vessel.spills_to):
            commands = f"M{x:.1f} {y}H{box.right + 12}V{target.top - 8}H{target.inlet(0.8):.1f}v14"
            self._add_pipe(commands, float(is_full), box, "spill")

    def _add_leak(self, index: int, box: Box, inflow: float) -> None:
        text = f"{'+' if inflow > 0 else ''}{flow_text(self._rig, inflow, index)}"
        self._on_top.append(svg.text((box.middle - 12, box.bottom + 18), text, "leak"))

    def _add_links(self, links: Collection[Link]) -> None:
        drawn = Counter[frozenset[int] | None]()  # between each two neighbours, and by a detour
        for link in links:
            first, second = (self._boxes[end] for end in link.ends)
            flow = self._flow(link.flow, link.ends, link.valve)
            if abs(flow) < self._least_flow(link.ends):
                flow = 0.0
            if (first.left, first.top) > (second.left, second.top):
                first, second = second, first
                flow = -flow
            if first.top == second.top and second.left - first.left == self._layout.column_width:
                pair = frozenset(link.ends)
                commands, middle = _across(first, second, link, drawn[pair])
                drawn[pair] += 1
            else:
                commands, middle = self._detour(first, second, link, drawn[None])
                drawn[None] += 1
            self._add_pipe(commands, flow, first)
            if link.valve is not None:
                self._add_valve(link.valve, middle, upright=False)
                x, y = middle
                self._on_top.append(svg.text((x, y - 26), self._rig.inputs[link.valve], "note strong centred", 12))
                self._on_top.append(svg.text((x, y - 12), self._input_text(link.valve), "note centred"))

    def _least_flow(self, states: Collection[int]) -> float:
        """Below it, the noise of two readings would make a pipe's dashes dither."""
        return _STILL * min(usual_flow(self._rig, state) for state in states)

    def _detour(self, first: Box, second: Box, link: Link, earlier: int) -> tuple[str, svg.Point]:
        """From right wall to right wall, in a lane of its own. Returns the path, and the place for a valve."""
        lane = 8 * (earlier % 3)
        start = first.wall(_port(first, link) - 10 - lane, 1)
        end = second.wall(_port(second, link) - 10 - lane, 1)
        out = 34 + lane
        commands = f"M{start[0]:.1f} {start[1]:.1f}H{first.right + out}"
        if second.left != first.left:
            commands += f"V{second.bottom + self._layout.slots_height + 12 + lane / 2}H{second.right + out}"
        return f"{commands}V{end[1]:.1f}H{end[0]:.1f}", (first.right + 21, start[1])

    def _add_actuator(self, actuator: Actuator, place: int) -> None:
        rig = self._rig
        index = actuator.input
        value = float(self._inputs[index])
        sources = [] if actuator.source is None else [actuator.source]
        # In a dead zone, an input does as little as at its safe value.
        acting = abs(value - rig.safe_input[index]) > 0 and not rig.input_min[index] < value <= rig.effective_min[index]
        flow = float(acting) if actuator.flow is None else self._flow(actuator.flow, sources, index)
        for commands in self._actuator_pipes(actuator, place):
            self._pipes.append(svg.pipe(commands, abs(flow), colour(index)))

        note = self._input_text(index)
        if actuator.flow is not None and math.isfinite(flow) and rig.input_units[index] != rig.unit("flow"):
            note += f" → {flow_text(rig, flow)}"
        x, y = self._layout.actuator(place)
        self._on_top.append(symbols.actuator((x, y), rig.input_kinds[index], index, acting=bool(acting)))
        self._on_top.append(svg.text((x + 22, y - 2), rig.inputs[index], "label", 18))
        self._on_top.append(svg.text((x + 22, y + 14), note, "note"))

    def _actuator_pipes(self, actuator: Actuator, place: int) -> list[str]:
        x, y = self._layout.actuator(place)
        lane = self._layout.lane(place)
        pipes = []
        for box in (self._boxes[target] for target in actuator.targets):
            over = box.top - 10 - 6 * (place % 4)
            inlet = box.inlet(-0.75 + 0.16 * (place % 4))
            pipes.append(f"M{x} {y}V{lane}H{self._layout.riser(box.left, place)}V{over}H{inlet:.1f}V{box.top + 6}")
        if not actuator.targets and actuator.source is not None:
            pipes.append(f"M{x} {y}v{symbols.RADIUS + 16}")  # to the reservoir
        if actuator.source is not None:
            box = self._boxes[actuator.source]
            port_x, port_y = box.wall(box.bottom - 3, -1)
            pipes.append(f"M{port_x:.1f} {port_y}H{box.left - 6}V{lane + LANE}H{x - symbols.RADIUS - 7}V{y}H{x}")
        return pipes


def _port(box: Box, link: Link) -> float:
    """The y at which a link joins a vessel."""
    y = box.bottom if link.level is None else box.y_of(link.level)
    return min(y, box.bottom - 6)


def _across(left: Box, right: Box, link: Link, earlier: int) -> tuple[str, svg.Point]:
    """Between neighbours that have `earlier` links already. Returns the path, and the place for a valve."""
    lift = 0 if link.level else 14 * earlier
    start = left.wall(_port(left, link) - lift, 1)
    end = right.wall(_port(right, link) - lift, -1)
    commands = f"M{start[0]:.1f} {start[1]:.1f}H{left.right + 52}V{end[1]:.1f}H{end[0]:.1f}"
    return commands, (left.right + 36, start[1])
