"""When things happen in a simulation, counted in steps, which need not be whole."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.experiments.fault_settings import Spell
from tank_control.experiments.simulation_settings import SimulationSettings
from tank_control.plants.rig import Rig


def in_steps(time: float, period: float) -> float:
    """`time` in periods, with the rounding of the division undone where it is meant to be whole."""
    steps = min(time / period, 1e18)
    return float(round(steps)) if abs(steps - round(steps)) < 1e-6 else steps


def steps_of(spell: Spell, period: float) -> tuple[float, float]:
    """Its start and its end, in steps."""
    return in_steps(spell.at, period), math.inf if spell.until is None else in_steps(spell.until, period)


@dataclass
class _Flow:
    start: float
    end: float
    state: int
    size: float


class Schedule:
    """The listed disturbances and sensor failures, and the moments at which anything that is listed changes."""

    def __init__(self, settings: SimulationSettings, rig: Rig, period: float) -> None:
        self._failures = [
            (*steps_of(each, period), rig.sensors.index(each.sensor)) for each in settings.sensor_failures
        ]
        self._sensors = len(rig.sensors)
        flows: list[_Flow] = []
        for disturbance in sorted(settings.disturbances, key=lambda spell: spell.at):
            new = _Flow(*steps_of(disturbance, period), rig.states.index(disturbance.into), disturbance.flow)
            for earlier in flows:
                if new.size == 0 and earlier.state == new.state:
                    earlier.end = min(earlier.end, new.start)
            flows.append(new)
        changes = {time for flow in flows for time in (flow.start, flow.end)}
        changes |= {time for fault in settings.faults if fault.parameter for time in steps_of(fault, period)}
        self._changes = sorted(changes)
        self._inflows = np.zeros((len(self._changes) + 1, len(rig.states)))
        for flow in flows:
            spans = slice(bisect_right(self._changes, flow.start), bisect_right(self._changes, flow.end))
            self._inflows[spans, flow.state] += flow.size

    def inflow(self, position: float) -> Array:
        """The disturbance that acts from `position` on."""
        inflow: Array = self._inflows[bisect_right(self._changes, position)]
        return inflow

    def changes_within(self, step: int) -> list[float]:
        """The positions strictly between `step` and the next at which the disturbance or the rig changes."""
        return self._changes[bisect_right(self._changes, step) : bisect_left(self._changes, step + 1)]

    def failed(self, step: int) -> Mask | None:
        """Which sensors have failed at `step`; None if none has."""
        if not self._failures:
            return None
        sensors = [sensor for start, end, sensor in self._failures if start <= step < end]
        return np.isin(np.arange(self._sensors), sensors) if sensors else None
