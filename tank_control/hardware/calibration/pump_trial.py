"""Running one pump in bursts of rising power, with every other input at its safe value."""

from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array
from tank_control.errors import RunError
from tank_control.hardware.calibration.dialogue import Dialogue, idle, reading, try_reading
from tank_control.hardware.calibration.worst_case import LIMIT, WorstCase
from tank_control.hardware.wiring import Wiring
from tank_control.plants.hydraulics import Hydraulics
from tank_control.plants.rig import Rig

POWERS = (0.25, 0.5, 0.75, 1.0)  # shares of `max`

# Shares of a tank's height
_LOW = 0.15  # empty enough to start
_HIGH = 0.7  # low enough, for a tank that cannot be empty
_SOURCE = (0.3, 0.5)  # the least and the usual for the tank that the pump draws from
_DRY = 0.05  # a pump must not draw below this

_RUN_ON = 0.3  # s from a look at the levels until a pump has stopped, besides the watchdog's time
_MOST_PAUSES = 12  # after a burst, of half its fewest samples each
_FEWEST_SAMPLES = 25  # in a burst
_LONGEST_SAMPLE = 0.25  # s
_LEAST_FALL = 0.01  # of a height, in the time of a burst: with less, draining has ended


@dataclass
class Record:
    """Row k of `drives` is sent from `times[k]` to `times[k + 1]`. `start` is the state as far as it is known."""

    start: Array
    times: list[float]
    levels: list[Array]
    drives: list[float]


class PumpTrials:
    """A burst ends when any tank could get too full, by its sensor or by the `WorstCase`."""

    def __init__(self, rig: Rig, water: Hydraulics, wiring: Wiring, dialogue: Dialogue) -> None:
        self._rig = rig
        self._water = water
        self._wiring = wiring
        self._link = wiring.link
        self._dialogue = dialogue
        self._worst = WorstCase(rig, water)
        self._burst_time = self._worst.filling_time
        self._spacing = min(self._burst_time / _FEWEST_SAMPLES, _LONGEST_SAMPLE)
        self._time = self._link.port.now()  # of the last sample

    def run(self, pump: int) -> Record:
        """Ask for empty tanks, run the pump, and return what the sensors saw."""
        try:
            start = self._prepare(pump)
            record = Record(start, [self._time], [start[self._rig.sensor_index]], [])
            at_start = self._worst.fullness()
            for number, power in enumerate(POWERS, 1):
                self._dialogue.say(f"  {power:.0%} power")
                room = (LIMIT - at_start) * (0.4 + 0.6 * number / len(POWERS))  # leaves some for the later bursts
                end = self._time + self._burst_time
                while self._time < end and self._may_run(record, pump, power, at_start + room):
                    self._sample(record, pump, power)
                self._pause(record, pump)
        finally:
            stopped = self._link.turn_off()
        if not stopped:
            raise RunError(self._link.problem or "The device stopped answering.")
        return record

    def _may_run(self, record: Record, pump: int, power: float, allowed: Array) -> bool:
        source = self._water.sources[pump]
        if source is not None and self._shares(record.levels[-1])[source] < _DRY:
            return False
        run_on = self._spacing + _RUN_ON + (self._link.driver.watchdog or 0.0) + self._rig.delay
        is_safe = self._worst.fullness(power, run_on) < 1
        return bool((is_safe & (self._worst.fullness(power, self._spacing) < allowed)).all())

    def _pause(self, record: Record, pump: int) -> None:
        """Watch the water come down, which shows the outlets and makes room for the next burst."""
        arrived_at = self._time + self._rig.delay
        while self._time < arrived_at:
            self._sample(record, pump, 0.0)
        for _ in range(_MOST_PAUSES):
            before = self._worst.content
            for _ in range(_FEWEST_SAMPLES // 2):
                self._sample(record, pump, 0.0)
            # Waiting would also lose the water of a pump's source.
            is_done = self._worst.fullness().max() < _LOW or self._water.sources[pump] is not None
            if is_done or self._worst.content >= before:
                return

    def _sample(self, record: Record, pump: int, power: float) -> None:
        """Run at `power` for one sample."""
        drives = self._rig.safe_input.copy()
        drives[pump] = power * self._rig.input_max[pump]
        values = self._drive(drives)
        now = self._link.port.now()
        self._worst.follow(power, min(now - self._time, 20 * self._burst_time), values)
        self._time = now
        record.times.append(now)
        record.levels.append(values)
        record.drives.append(float(self._wiring.pumps.drives(self._link.outputs)[pump]))

    def _drive(self, drives: Array) -> Array:
        """Send these for the time of one sample, and return the levels."""
        link = self._link
        link.outputs = self._wiring.pumps.counts(drives)
        failures = link.failures
        idle(link, self._spacing)
        counts = try_reading(link)
        if counts is None or link.failures != failures:
            raise RunError(link.problem or "An answer was lost while a pump ran. Check the cable, and try again.")
        if link.tripped:
            raise RunError(f"The switch {', '.join(link.tripped)} opened, so the pump was stopped.")
        return self._checked(self._wiring.sensors.levels(counts))

    def _checked(self, values: Array) -> Array:
        for name, value in zip(self._rig.sensors, values, strict=True):
            if np.isnan(value):
                raise RunError(f"The sensor of {name} reads outside its tank. Check its wires, and calibrate it again.")
        return values

    def _shares(self, values: Array) -> Array:
        """How full each state is by its sensor; NaN if it has none."""
        shares = np.full(len(self._rig.states), np.nan)
        shares[self._rig.sensor_index] = values / self._rig.ceiling[self._rig.sensor_index]
        return shares

    # Before a trial

    def _prepare(self, pump: int) -> Array:
        """Ask until the tanks are ready, and return the state."""
        rig = self._rig
        source = self._water.sources[pump]
        task = "Open the outlets and empty every tank"
        if source is not None:
            task = f"Open the outlets, fill {rig.states[source]} about half way, and empty every other tank"
        while True:
            self._dialogue.ask(f"\n{task}. Enter runs {rig.inputs[pump]}, and Ctrl-C stops it:")
            values = self._checked(self._wiring.sensors.levels(reading(self._link)))
            self._link.tripped = []
            if self._link.open_switches:
                self._dialogue.say(f"The switch {', '.join(self._link.open_switches)} is open, or its wire is broken.")
                continue
            if self._objection(pump, values):
                values = self._drain_through_valves(pump, values)
            if objection := self._objection(pump, values):
                self._dialogue.say(objection)
                continue
            start = self._assumed_state(pump)
            start[rig.sensor_index] = values
            self._worst.start(np.clip(start, rig.floor, rig.ceiling))
            self._time = self._link.port.now()
            return start

    def _most_at_start(self, pump: int) -> Array:
        """The share of each tank's height at which a trial may begin."""
        water = self._water
        source = water.sources[pump]
        wet = water.supplied if source is None else water.supplied | water.upstream[:, source]
        return np.where(wet, _HIGH, _LOW)

    def _objection(self, pump: int, values: Array) -> str:
        shares = self._shares(values)
        source = self._water.sources[pump]
        for at in np.flatnonzero(shares > self._most_at_start(pump)):
            return f"{self._rig.states[at]} is still {shares[at]:.0%} full."
        if source is not None and shares[source] < _SOURCE[0]:
            return f"{self._rig.states[source]} is only {max(shares[source], 0):.0%} full."
        return ""

    def _assumed_state(self, pump: int) -> Array:
        """For a tank with no sensor, there is only the user's word, and the model's for a constant inflow."""
        rig = self._rig
        state = np.zeros(len(rig.states))
        if self._water.supplied.any():
            settled = rig.steady_state(rig.safe_input)
            state = np.where(self._water.supplied, rig.ceiling if settled is None else settled, 0.0)
        if (source := self._water.sources[pump]) is not None:
            state[source] = _SOURCE[1] * rig.ceiling[source]
        return state

    def _drain_through_valves(self, pump: int, values: Array) -> Array:
        """Open the valves that a stop shuts, which nobody can do by hand, for as long as the water falls."""
        if np.array_equal(self._draining_inputs(values), self._rig.safe_input):
            return values
        self._dialogue.say("  opening the valves, to let the water down")
        enough = self._most_at_start(pump) - _LOW / 2
        lowest = self._shares(values)
        give_up_at = self._link.port.now() + self._burst_time
        while ((shares := self._shares(values)) > enough).any() and self._link.port.now() < give_up_at:
            if (shares < lowest - _LEAST_FALL).any():
                lowest = np.minimum(lowest, shares)
                give_up_at = self._link.port.now() + self._burst_time
            values = self._drive(self._draining_inputs(values))
        self._drive(self._rig.safe_input)
        idle(self._link, self._rig.delay)
        return self._drive(self._rig.safe_input)

    def _draining_inputs(self, values: Array) -> Array:
        """A valve is opened only while every tank below it is measured, and has room."""
        has_room = self._shares(values) < _HIGH
        inputs = self._rig.safe_input.copy()
        for valve, target in self._water.valve_targets.items():
            if target is None or has_room[self._water.upstream[:, target]].all():
                inputs[valve] = self._rig.input_max[valve]
        return inputs
