"""Opening and closing a leak in the simulator."""

from collections.abc import Collection
from typing import Any

import numpy as np
from nicegui import ui

from tank_control.dashboard.fields import read_number
from tank_control.dashboard.visitor import Visitor
from tank_control.dashboard.widgets import StatusLine, card, field_row
from tank_control.dashboard.wording import flow_scale
from tank_control.errors import InputError
from tank_control.plants.rig import Rig
from tank_control.signals import Measurement

# The end of a leak that a page has opened, in s. By it any dashboard tells those from the experiment's own.
_UNTIL_CLOSED = 1e15
_SUGGESTED_SHARE = 0.03  # of the largest flow that the inputs can give

Disturbance = dict[str, Any]  # an entry of `simulation.disturbances`


def close_leaks(disturbances: list[Disturbance], states: Collection[str], time: float) -> list[Disturbance]:
    """The list with the leaks that pages have opened in `states` ended at `time`. Their past stays on record."""
    kept = []
    for entry in disturbances:
        if entry.get("until") != _UNTIL_CLOSED or entry["into"] not in states:
            kept.append(entry)
        elif entry["at"] < time:
            kept.append(entry | {"until": time})
    return kept


def open_leak(disturbances: list[Disturbance], state: str, flow: float, time: float) -> list[Disturbance]:
    """The list with an inflow into `state` from `time` on, in place of the one that a page opened there before."""
    others = close_leaks(disturbances, [state], time)
    if flow == 0:  # listed, it would end the experiment's own disturbances too
        return others
    return [*others, {"at": time, "until": _UNTIL_CLOSED, "into": state, "flow": flow}]


class LeakCard:
    """Takes water from a tank, or lets heat into a zone."""

    def __init__(self, visitor: Visitor, namespace: str, rig: Rig) -> None:
        self._visitor = visitor
        self._namespace = namespace
        self._rig = rig
        self._water = rig.unit("level") == "m"
        factor, unit = flow_scale(rig)
        supply = np.abs(rig.jacobians(rig.nearest_point.state)[1] * rig.capacity[:, None])
        suggested = float(f"{_SUGGESTED_SHARE * factor * (supply @ (rig.input_max - rig.input_min)).max():.1g}")
        with card("Leak" if self._water else "Heat leak") as self._card:
            row = field_row()
            self._outcome = StatusLine("outcome", "leak")
        with row:
            self._where = ui.select(list(rig.states), label="Where", value=rig.outputs[0]).props("dense outlined")
            self._flow = ui.input("Flow", value=f"{suggested:g}", suffix=unit).props("dense outlined autocomplete=off")
            visitor.button("Open", self._open, self._outcome, [self._flow])
            visitor.button("Close all", self._close, self._outcome).props("outline")

    def refresh(self) -> None:
        """Show the card while the plant is a simulator."""
        self._card.set_visibility("simulator" in self._visitor.room.feed(self._namespace).experiments)
        self._outcome.refresh()

    def _present(self) -> tuple[list[Disturbance], float]:
        """The simulator's disturbances, and its time."""
        feed = self._visitor.room.feed(self._namespace)
        simulator = feed.experiments.get("simulator")
        measurement = feed.latest(Measurement)
        if simulator is None or measurement is None:
            raise InputError("the simulator has not sent a sample yet.")
        return simulator.simulation.as_dict()["disturbances"], measurement.time

    async def _open(self) -> None:
        flow = read_number(self._flow.value or "", "Flow", flow_scale(self._rig))
        state = str(self._where.value)
        disturbances, time = self._present()
        changed = open_leak(disturbances, state, -flow if self._water else flow, time)
        await self._send(changed, f"the leak in {state} is {'open' if flow else 'closed'}")

    async def _close(self) -> None:
        disturbances, time = self._present()
        changed = close_leaks(disturbances, self._rig.states, time)
        own = any(entry.get("until") is None for entry in changed)
        await self._send(changed, "your leaks are closed. The experiment's own stay" if own else "the leaks are closed")

    async def _send(self, disturbances: list[Disturbance], done: str) -> None:
        await self._visitor.change(self._namespace, {"simulation.disturbances": disturbances}, self._outcome, done)
