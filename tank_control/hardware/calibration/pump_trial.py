"""Running one pump in bursts of rising power, without trusting its wiring, its gain or any one sensor."""

from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array, matvec
from tank_control.errors import RunError
from tank_control.hardware.calibration.dialogue import Dialogue, idle, reading, try_reading
from tank_control.hardware.wiring import Wiring
from tank_control.linear.graphs import reaches
from tank_control.plants.tanks.rig import TankRig

STRONGEST = 2.0  # times the model's flow at the same share of `max`
POWERS = (0.25, 0.5, 0.75, 1.0)  # shares of `max`
_LIMIT = 0.9  # of a tank's height
_LOW = 0.15  # of a tank's height: empty enough to start
_RUN_ON = 0.3  # s from a look at the levels until a pump has stopped, besides the watchdog's time
_MOST_PAUSES = 12  # after a burst, of half its fewest samples each
_FEWEST_SAMPLES, _LONGEST_SAMPLE = 25, 0.25  # in a burst; s


@dataclass
class Record:
    """Row k of `drives` acts from `times[k]` to `times[k + 1]`."""

    times: list[float]
    levels: list[Array]
    drives: list[float]


class PumpTrials:
    """A burst ends when any tank could get too full, by its sensor or by a model that assumes the worst.

    That model runs once for each pump that the channel might really drive, at twice the flow and with no
    dead zone. A tank counts as holding all the water above it as well.
    """

    def __init__(self, rig: TankRig, wiring: Wiring, dialogue: Dialogue) -> None:
        self._rig, self._wiring, self._link, self._dialogue = rig, wiring, wiring.link, dialogue
        p = rig.parameters
        self._worst = rig.with_parameters(gain=STRONGEST * p.gain, dead_zone=0 * p.dead_zone)
        self._levels = np.zeros((len(rig.inputs), len(rig.states)))  # one row for each pump that it might be
        self._time = self._link.port.now()
        drained = (rig.routing * p.outlet > 0) | (p.spills > 0)
        # Water that comes by a pipe cannot lift a tank above the one that it comes from, so drains alone count.
        self._piped = reaches(rig.coupling < 0)
        above = reaches(drained | (rig.coupling < 0)) & ~self._piped
        self._above = above * p.area / p.area[:, None]
        self._rise = STRONGEST * ((above | self._piped) @ rig.supply * rig.input_max).T / p.area  # at full power
        self.burst_time = float(STRONGEST / (self._rise / rig.ceiling).max())
        self._spacing = min(self.burst_time / _FEWEST_SAMPLES, _LONGEST_SAMPLE)

    def run(self, pump: int) -> Record:
        """Ask for empty tanks, run the pump, and return what the sensors saw."""
        values = self._await_empty_tanks(self._rig.inputs[pump])
        record = Record([self._time], [values], [])
        try:
            for number, power in enumerate(POWERS, 1):
                self._dialogue.say(f"  {power:.0%} power")
                share = _LIMIT * (0.4 + 0.6 * number / len(POWERS))  # leaves room for the later bursts
                end = self._time + self.burst_time
                while self._time < end and self._fullness(power * self._spacing) < share and self._is_safe(power):
                    self._sample(record, pump, power)
                self._drain(record, pump)
        finally:
            stopped = self._link.turn_off()
        if not stopped:
            raise RunError(self._link.problem or "The device stopped answering.")
        return record

    def _drain(self, record: Record, pump: int) -> None:
        """Watch the water come down, which shows the outlets and makes room for the next burst."""
        for _ in range(_MOST_PAUSES):
            before = self._levels.sum()
            for _ in range(_FEWEST_SAMPLES // 2):
                self._sample(record, pump, 0.0)
            if self._fullness() < _LOW or self._levels.sum() >= before:
                return

    def _fullness(self, ahead: float = 0.0) -> float:
        """The largest share of its height that a tank could reach, after `ahead` more seconds at full power."""
        beside = (self._levels[:, None, :] * self._piped).max(axis=-1)
        return float(((beside + matvec(self._above, self._levels) + ahead * self._rise) / self._rig.ceiling).max())

    def _is_safe(self, power: float) -> bool:
        return self._fullness(power * (self._spacing + _RUN_ON + (self._link.driver.watchdog or 0.0))) < 1

    def _follow(self, power: float, values: Array) -> None:
        now, measured = self._link.port.now(), self._rig.sensor_index
        elapsed, self._time = min(now - self._time, 20 * self.burst_time), now
        if elapsed > 0:
            self._levels = self._worst.advance(self._levels, np.diag(power * self._rig.input_max), elapsed, coarse=2.0)
        self._levels[:, measured] = np.maximum(self._levels[:, measured], values)
        if failed := [name for name, value in zip(self._rig.sensors, values, strict=True) if np.isnan(value)]:
            raise RunError(
                f"The sensor of {failed[0]} reads outside its tank. Check its wires, and calibrate it again."
            )

    def _sample(self, record: Record, pump: int, power: float) -> None:
        """Run at `power` for one sample."""
        pumps, drives = self._wiring.pumps, np.zeros(len(self._rig.inputs))
        drives[pump] = power * self._rig.input_max[pump]
        self._link.outputs, failures = pumps.counts(drives), self._link.failures
        idle(self._link, self._spacing)
        counts = try_reading(self._link)
        if counts is None or self._link.failures != failures:
            raise RunError(self._link.problem or "An answer was lost while a pump ran. Check the cable, and try again.")
        if self._link.tripped:
            raise RunError(f"The switch {', '.join(self._link.tripped)} opened, so the pump was stopped.")
        values = self._wiring.sensors.levels(counts)
        self._follow(power, values)
        record.times.append(self._time)
        record.levels.append(values)
        record.drives.append(float(pumps.drives(self._link.outputs)[pump]))

    def _await_empty_tanks(self, pump: str) -> Array:
        rig = self._rig
        while True:
            self._dialogue.ask(f"\nOpen the outlets and empty every tank. Enter runs {pump}, and Ctrl-C stops it:")
            values = self._wiring.sensors.levels(reading(self._link))
            self._levels[:] = 0.0  # for a tank with no sensor, there is only the user's word
            self._time = self._link.port.now()
            self._follow(0.0, values)
            shares = values / rig.ceiling[rig.sensor_index]
            self._link.tripped = []
            if self._link.open_switches:
                self._dialogue.say(f"The switch {', '.join(self._link.open_switches)} is open, or its wire is broken.")
            elif shares.max() > _LOW:
                self._dialogue.say(f"{rig.sensors[int(shares.argmax())]} is still {shares.max():.0%} full.")
            else:
                return values
