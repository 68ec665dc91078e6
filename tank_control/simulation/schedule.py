"""When things happen in a simulation, counted in steps, which need not be whole."""

import math
from bisect import bisect_right

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.experiments.simulation_settings import SimulationSettings, Spell
from tank_control.plants.rig import Rig


def in_steps(time: float, period: float) -> float:
    """`time` in periods, with the rounding of the division undone where it is meant to be whole."""
    steps = min(time / period, 1e18)
    return float(round(steps)) if abs(steps - round(steps)) < 1e-6 else steps


class Schedule:
    """The listed disturbances and sensor failures."""

    def __init__(self, settings: SimulationSettings, rig: Rig, period: float) -> None:
        def span(spell: Spell) -> tuple[float, float]:
            return in_steps(spell.at, period), math.inf if spell.until is None else in_steps(spell.until, period)

        self._failures = [(*span(spell), rig.sensors.index(spell.sensor)) for spell in settings.sensor_failures]
        self._sensors = len(rig.sensors)
        flows: list[tuple[float, float, int, float]] = []
        for disturbance in sorted(settings.disturbances, key=lambda spell: spell.at):
            (start, end), tank = span(disturbance), rig.states.index(disturbance.into)
            if disturbance.flow == 0:
                flows = [(at, min(until, start) if into == tank else until, into, q) for at, until, into, q in flows]
            flows.append((start, end, tank, disturbance.flow))
        self._changes = sorted({time for start, end, _, _ in flows for time in (start, end)})
        self._inflows = np.zeros((len(self._changes) + 1, len(rig.states)))
        for start, end, tank, flow in flows:
            self._inflows[bisect_right(self._changes, start) : bisect_right(self._changes, end), tank] += flow

    def inflow(self, position: float) -> Array:
        """The disturbance that acts from `position` on."""
        inflow: Array = self._inflows[bisect_right(self._changes, position)]
        return inflow

    def changes_within(self, step: int) -> list[float]:
        """The positions strictly between `step` and the next at which the disturbance changes."""
        changes = self._changes[bisect_right(self._changes, step) : bisect_right(self._changes, step + 1)]
        return [position for position in changes if position < step + 1]

    def failed(self, step: int) -> Mask | None:
        """Which sensors have failed at `step`; None if none has."""
        sensors = [sensor for start, end, sensor in self._failures if start <= step < end]
        return np.isin(np.arange(self._sensors), sensors) if sensors else None
