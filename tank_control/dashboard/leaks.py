"""Opening and closing a leak in the simulator."""

from collections.abc import Collection
from typing import Any

import numpy as np
from nicegui import ui

from tank_control.arrays import Array
from tank_control.dashboard.fields import read_number
from tank_control.dashboard.visitor import Visitor
from tank_control.dashboard.widgets import StatusLine, card, field_row
from tank_control.dashboard.wording import flow_scale, usual_flow
from tank_control.errors import InputError
from tank_control.plants.rig import Rig
from tank_control.signals import Measurement

# The end of a leak that a page has opened, in s. By it any dashboard tells those from the experiment's own.
_UNTIL_CLOSED = 1e15
_SUGGESTED_SHARE = 0.03  # of the flow that the inputs can give a state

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


def _reach(rig: Rig) -> Array:
    """The flow that the inputs can give each state directly."""
    reach: Array = np.abs(rig.jacobians(rig.nearest_point.state)[1]) @ rig.input_range * rig.capacity
    return reach


def suggested_place(rig: Rig) -> str:
    """The first state that an input acts on, and a controlled one if it can be."""
    reached = [name for name, flow in zip(_places(rig), _reach(rig).tolist(), strict=False) if flow]
    return next((name for name in (*rig.outputs, *reached) if name in reached), rig.outputs[0])


def suggested_flow(rig: Rig, state: int) -> float:
    """A leak that is easy to see, and that the inputs can make up for."""
    return _SUGGESTED_SHARE * (float(_reach(rig)[state]) or usual_flow(rig, state))


def _places(rig: Rig) -> list[str]:
    return list(rig.states[: len(rig.diagram.vessels)])


class LeakCard:
    """Takes water from a tank, lets heat into a zone, or adds to a state's rate."""

    def __init__(self, visitor: Visitor, namespace: str, rig: Rig) -> None:
        self._visitor = visitor
        self._namespace = namespace
        self._rig = rig
        self._suggestion = ""
        with card(rig.diagram.leak.title) as self._card:
            row = field_row()
            self._outcome = StatusLine("outcome", "leak")
        with row:
            self._where = ui.select(_places(rig), label="Where", value=suggested_place(rig), on_change=self._fit_flow)
            self._where.props("dense outlined")
            self._flow = ui.input("Flow").props("dense outlined autocomplete=off")
            visitor.button("Open", self._open, self._outcome, [self._flow])
            visitor.button("Close all", self._close, self._outcome).props("outline")
        self._fit_flow()

    @property
    def _state(self) -> int:
        return self._rig.states.index(self._where.value)

    def _fit_flow(self) -> None:
        """Give the field the unit of the chosen state and a flow that suits it, unless one was typed in that unit."""
        factor, unit = flow_scale(self._rig, self._state)
        if unit != self._flow.props.get("suffix") or self._flow.value == self._suggestion:
            self._suggestion = f"{float(f'{factor * suggested_flow(self._rig, self._state):.1g}'):g}"
            self._flow.props["suffix"] = unit
            self._flow.value = self._suggestion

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
        flow = read_number(self._flow.value or "", "Flow", flow_scale(self._rig, self._state))
        state = str(self._where.value)
        disturbances, time = self._present()
        changed = open_leak(disturbances, state, self._rig.diagram.leak.sign * flow, time)
        await self._send(changed, f"the leak in {state} is {'open' if flow else 'closed'}")

    async def _close(self) -> None:
        disturbances, time = self._present()
        changed = close_leaks(disturbances, self._rig.states, time)
        own = any(entry.get("until") is None for entry in changed)
        await self._send(changed, "your leaks are closed. The experiment's own stay" if own else "the leaks are closed")

    async def _send(self, disturbances: list[Disturbance], done: str) -> None:
        await self._visitor.change(self._namespace, {"simulation.disturbances": disturbances}, self._outcome, done)
