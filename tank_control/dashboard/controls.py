"""Steering a rig by hand: its set points, its pumps and, in the simulator, a leak."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from nicegui import ui

from tank_control.dashboard.feed import Feed
from tank_control.dashboard.frame import Toned, Visitor, card, submit
from tank_control.dashboard.wording import flow_scale, input_scale, level_text
from tank_control.plants.rig import Rig
from tank_control.results.shown_units import level_scale
from tank_control.signals import Measurement, Reference


class Fields:
    """Numbers in the units shown. Each follows the rig, except from when it is edited until it is sent."""

    def __init__(self, names: Sequence[str], scales: Sequence[tuple[float, str]]) -> None:
        self._factors = [factor for factor, _ in scales]
        self._followed: list[float | None] = [None] * len(names)
        self._focused: ui.number | None = None
        self.inputs = [ui.number(name, suffix=unit) for name, (_, unit) in zip(names, scales, strict=True)]
        for field in self.inputs:
            field.props("dense outlined step=any")
            field.on("focus", lambda field=field: setattr(self, "_focused", field), [])
            field.on("blur", lambda: setattr(self, "_focused", None), [])

    def follow(self, values: Sequence[float]) -> None:
        """Show the rig's values."""
        for at, (field, value) in enumerate(zip(self.inputs, values, strict=True)):
            if field is not self._focused and field.value == self._followed[at] and math.isfinite(value):
                field.value = self._followed[at] = float(f"{value * self._factors[at]:.4g}")

    def take(self, outcome: Toned) -> list[float] | None:
        """The values in SI units; None, and a word in `outcome`, if one is missing."""
        if any(field.value is None for field in self.inputs):
            outcome.say("Give a number in each field.", "bad")
            return None
        self._followed = [field.value for field in self.inputs]
        return [float(field.value) / factor for field, factor in zip(self.inputs, self._factors, strict=True)]


class Controls:
    """Three cards."""

    def __init__(self, visitor: Visitor, namespace: str, rig: Rig) -> None:
        self._visitor, self._namespace, self._rig = visitor, namespace, rig
        self._water = rig.unit("level") == "m"
        with card("Set points"):
            with ui.element("div").classes("fields"):
                self._wanted = Fields(rig.outputs, [level_scale(rig)] * len(rig.outputs))
                submit("Set", self._wanted.inputs, self._set)
            self._set_outcome, self._projected = Toned("outcome", "setpoint"), Toned("outcome", "projection")
        with card("Manual control"):
            with ui.element("div").classes("fields"):
                self._pumps = Fields(rig.inputs, [input_scale(rig, at) for at in range(len(rig.inputs))])
                submit("Hold these inputs", self._pumps.inputs, self._hold)
            self._hold_outcome = Toned("outcome", "manual")
        with card("Leak" if self._water else "Heat leak") as self._leak_card:
            with ui.element("div").classes("fields"):
                self._where = ui.select(list(rig.states), label="Where", value=rig.outputs[0]).props("dense outlined")
                self._flow = Fields(["Flow"], [flow_scale(rig)])
                supply = np.abs(rig.jacobians(rig.nearest_point.state)[1] * rig.capacity[:, None])
                self._flow.follow([float(f"{0.03 * (supply @ (rig.input_max - rig.input_min)).max():.1g}")])
                submit("Open", self._flow.inputs, self._open)
                ui.button("Close all", on_click=self._close).props("no-caps outline")
            self._leak_outcome = Toned("outcome", "leak")

    def refresh(self, feed: Feed) -> None:
        """Follow the rig."""
        now, reference = feed.now(), feed.latest(Reference)
        asked = (
            reference.requested if reference and len(reference.requested) == len(now["reference"]) else now["reference"]
        )
        self._wanted.follow(asked.tolist())
        self._pumps.follow(now["input"].tolist())
        held = ", ".join(level_text(self._rig, value) for value in now["reference"])
        reason = reference.reason if reference else ""
        self._projected.say(reason and f"Projected to {held}, the nearest that can be held: {reason}.", "warn")
        self._leak_card.set_visibility("simulator" in feed.experiments)

    async def _set(self) -> None:
        if values := self._wanted.take(self._set_outcome):
            await self._visitor.change(self._namespace, {"setpoint": values}, self._set_outcome)

    async def _hold(self) -> None:
        if values := self._pumps.take(self._hold_outcome):
            changes = {"controller.type": "manual", "controller.input": values}
            await self._visitor.change(self._namespace, changes, self._hold_outcome)

    async def _open(self) -> None:
        if flow := self._flow.take(self._leak_outcome):
            await self._disturb({self._where.value: -flow[0] if self._water else flow[0]})

    async def _close(self) -> None:
        await self._disturb(dict.fromkeys(self._rig.states, 0.0))

    async def _disturb(self, flows: dict[str, float]) -> None:
        feed = self._visitor.room.feed(self._namespace)
        simulator, measurement = feed.experiments.get("simulator"), feed.latest(Measurement)
        if simulator is None or measurement is None:
            self._leak_outcome.say("The simulator is not running.", "bad")
            return
        listed: list[Any] = simulator.simulation.as_dict()["disturbances"]
        listed += [{"at": measurement.time, "into": name, "flow": flow} for name, flow in flows.items()]
        await self._visitor.change(self._namespace, {"simulation.disturbances": listed}, self._leak_outcome)
