import asyncio
import time

import numpy as np

from tank_control.dashboard.room import Room
from tank_control.operator.reports import RigReport
from tank_control.signals import Measurement, SafetyState


class Graph:
    """Eight rigs whose plants send no diagnostics. The first look at its messages fails."""

    def __init__(self):
        self.listeners, self.looks = {}, 0

    def rigs(self):
        return {f"/rig{number}": RigReport(f"/rig{number}", []) for number in range(8)}

    def watch(self, namespace, on_signal, on_settings):
        self.listeners[namespace] = on_signal

    def unwatch(self, namespace):
        del self.listeners[namespace]

    def catch_up(self, budget):
        self.looks += 1
        if self.looks <= 2:
            raise ValueError("odd message") if self.looks == 1 else asyncio.CancelledError


def surveyed():
    async def run():
        await asyncio.gather(room.run(), return_exceptions=True)

    graph = Graph()
    room = Room(graph, [], "")
    asyncio.run(run())
    return room, graph


def test_an_error_is_logged_and_does_not_freeze_the_pages(caplog):
    assert surveyed()[1].looks == 2 and "odd message" in caplog.text


def test_another_programs_plant_is_judged_by_its_measurements(monkeypatch):
    room, graph = surveyed()

    def state():
        room.look_again()
        return room.status("/rig7").state

    states = [state()]
    start = time.monotonic()
    for safety in (SafetyState.RUNNING, SafetyState.STOPPED):
        graph.listeners["/rig7"](Measurement(step=2, time=20.0, values=np.ones(1), applied=np.ones(1), safety=safety))
        states.append(state())
    for later in (15, 100):  # its period is 10 s
        monkeypatch.setattr(time, "monotonic", lambda later=later: start + later)
        states.append(state())
    assert states == ["unknown", "running", "stopped", "stopped", "silent"]
    assert room.status("/rig7").problems == []
