"""Steering a rig by hand: its set points, and its inputs."""

from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.dashboard.feed import Feed
from tank_control.dashboard.fields import NumberFields, drop_sent_edits, snapshot
from tank_control.dashboard.visitor import Visitor
from tank_control.dashboard.widgets import StatusLine, card, field_row
from tank_control.dashboard.wording import input_scale, level_text
from tank_control.plants.rig import Rig
from tank_control.results.shown_units import level_scale
from tank_control.signals import Reference


def _given(feed: Feed, node: str, kind: str, key: str, size: int) -> Array | None:
    """A vector among a node's settings, if the node is of this type and has one.

    A setting is known as soon as it is taken. The loop's signals show it only a period later.
    """
    settings = feed.resolved.get(node, {})
    value: Any = settings.get(f"{node}.{key}")
    if settings.get(f"{node}.type") != kind or value is None:
        return None
    try:
        return np.full(size, value, dtype=float)
    except (ValueError, TypeError):
        return None


class SetPointCard:
    """The set points, and what they were projected to."""

    def __init__(self, visitor: Visitor, namespace: str, rig: Rig) -> None:
        self._visitor = visitor
        self._namespace = namespace
        self._rig = rig
        with card("Set points"):
            row = field_row()
            self._outcome = StatusLine("outcome", "setpoint")
            self._projection = StatusLine("outcome", "projection")
        with row:
            self._values = NumberFields(rig.outputs, [level_scale(rig, state) for state in rig.output_index.tolist()])
            visitor.button("Set", self._set, self._outcome, self._values.elements)

    def refresh(self) -> None:
        """Follow the rig."""
        feed = self._visitor.room.feed(self._namespace)
        size = len(self._rig.outputs)
        reference = feed.latest(Reference)
        followed = feed.now()["reference"]
        requested = reference.requested if reference and len(reference.requested) == size else followed
        constant = _given(feed, "reference", "constant", "value", size)
        self._values.follow(requested if constant is None else constant, drifting=constant is None)
        self._outcome.refresh()
        if reference and reference.reason and (constant is None or np.allclose(constant, requested)):
            values = zip(followed.tolist(), self._rig.output_index.tolist(), strict=True)
            held = ", ".join(level_text(self._rig, value, state) for value, state in values)
            self._projection.say(f"Projected to {held}, the nearest that can be held: {reference.reason}.", "warn")
        else:
            self._projection.say("")

    async def _set(self) -> None:
        self.refresh()
        sent = snapshot(self._values.fields)
        changes = {"setpoint": self._values.read()}
        if await self._visitor.change(self._namespace, changes, self._outcome, "set point changed"):
            self.refresh()
            drop_sent_edits(sent)


class ManualCard:
    """Opens the loop with given inputs, and closes it again as it was."""

    def __init__(self, visitor: Visitor, namespace: str, rig: Rig) -> None:
        self._visitor = visitor
        self._namespace = namespace
        self._rig = rig
        with card("Manual control"):
            row = field_row()
            self._outcome = StatusLine("outcome", "manual")
        with row:
            self._values = NumberFields(rig.inputs, [input_scale(rig, index) for index in range(len(rig.inputs))])
            visitor.button("Hold these inputs", self._hold, self._outcome, self._values.elements)
            self._back = visitor.button("Back to closed loop", self._close_loop, self._outcome).props("outline")

    def refresh(self) -> None:
        """Follow the rig."""
        feed = self._visitor.room.feed(self._namespace)
        held = _given(feed, "controller", "manual", "input", len(self._rig.inputs))
        self._values.follow(feed.inputs() if held is None else held, drifting=held is None)
        self._back.set_visibility(feed.loop_is_open and feed.closed_loop is not None)
        self._outcome.refresh()

    async def _hold(self) -> None:
        self.refresh()
        sent = snapshot(self._values.fields)
        changes = {"controller.type": "manual", "controller.input": self._values.read()}
        if await self._visitor.change(self._namespace, changes, self._outcome, "inputs changed"):
            self.refresh()
            drop_sent_edits(sent)

    async def _close_loop(self) -> None:
        feed = self._visitor.room.feed(self._namespace)
        if feed.loop_is_open and (section := feed.closed_loop) is not None:
            done = f"back to {section['type']}, tuned as it was"
            await self._visitor.change(self._namespace, {"controller": section}, self._outcome, done)
