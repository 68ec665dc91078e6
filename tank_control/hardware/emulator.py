"""A simulated rig wired to an emulated device."""

import logging

import numpy as np

from tank_control.arrays import Array
from tank_control.errors import InputError, suggest
from tank_control.experiments.experiment import MAX_DELAY_STEPS, Experiment
from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.experiments.loading import change
from tank_control.files.units import quantity
from tank_control.hardware.channels import Pumps, Sensors
from tank_control.hardware.devices import UNO_PUMPS, UNO_SENSORS, Device, FirmwareDevice, ModbusDevice
from tank_control.hardware.firmware import MOST_CHANNELS
from tank_control.simulation.true_plant import TruePlant

_log = logging.getLogger(__name__)
_TICK = 0.01  # s


class Emulator:
    """The experiment's `simulation` behind the device of its `hardware` section. Times are in s since its start.

    Like a real rig it has no safety rules of its own, and starts at rest unless `simulation.initial` is set.
    """

    def __init__(self, experiment: Experiment) -> None:
        rig, settings, simulation = experiment.rig, experiment.hardware, experiment.simulation
        self._rig = rig
        self.tick = max(_TICK, 2 * max(simulation.delay.sensor, simulation.delay.input) / MAX_DELAY_STEPS)
        changes: dict[str, object] = {"period": self.tick}
        if simulation.initial is None:
            changes["simulation.initial"] = np.where(np.isfinite(rig.floor), rig.floor, np.mean(rig.sensor_range, 0))
        self._plant = TruePlant(change(experiment, changes))
        self.device: Device
        with experiment.blame(""):
            self._sensors, self._pumps = Sensors(rig, settings), Pumps(rig, settings)
            if settings.protocol == "modbus":
                self.device = ModbusDevice(settings, self._sensors.channels, self._pumps.channels)
            else:
                sensors, pumps = max(self._sensors.channels) + 1, max(self._pumps.channels) + 1
                if max(sensors, pumps) > MOST_CHANNELS:
                    cause = f"is firmware, which has at most {MOST_CHANNELS} channels of each kind. Set it to modbus."
                    raise InputError(cause, key="hardware.protocol")
                self.device = FirmwareDevice(max(sensors, UNO_SENSORS), max(pumps, UNO_PUMPS))
        self.assumed = self._assumed(settings) if settings.protocol == "modbus" else {}
        """The registers and scales that it chose, by dotted key. A Modbus host guesses none, so it must be told."""
        self._held: dict[int, float] = {}
        self._overflowing = np.zeros(len(rig.states), dtype=bool)
        self._sense()

    def _assumed(self, settings: HardwareSettings) -> dict[str, float]:
        rig, assumed = self._rig, dict[str, float]()
        for kind, names, row in (("sensors", rig.sensors, self._sensors), ("pumps", rig.inputs, self._pumps)):
            for at, name in enumerate(names):
                entry, key = getattr(settings, kind).get(name), f"hardware.{kind}.{name}"
                if entry is None or entry.channel is None:
                    assumed[f"{key}.channel"] = row.channels[at]
                if entry is None or entry.scale is None:
                    assumed[f"{key}.scale"] = float(row.scale[at])
                    if row.offset[at]:
                        assumed[f"{key}.offset"] = float(row.offset[at])
        return assumed

    @property
    def levels(self) -> Array:
        """The true levels."""
        return self._plant.state

    @property
    def drives(self) -> Array:
        """What the pumps are getting."""
        return self._pumps.drives(tuple(self.device.outputs[channel] for channel in self._pumps.channels))

    def advance(self, now: float) -> None:
        """Let the rig run until `now`."""
        while (time := self._plant.step * self.tick) + self.tick <= now:
            self.device.watch(time)
            self._plant.advance(self._plant.quantise(self.drives))
            self._sense()

    def hold(self, name: str, level: str) -> None:
        """Close a tank's outlet and fill it by hand, as for calibration."""
        rig = self._plant.rig
        if name not in rig.states:
            raise InputError(f'"{name}" is not in this rig. {suggest(name, rig.states)}')
        at, value = rig.states.index(name), quantity(level, rig.unit("level"))
        if not rig.floor[at] <= value <= rig.ceiling[at]:
            raise InputError(f'{name} holds 0 to {rig.ceiling[at]:g} m. Give the unit, as in "10 cm".')
        self._held[at] = value
        self._plant.state = np.where(np.arange(len(rig.states)) == at, value, self._plant.state)

    def release(self) -> None:
        """Open every outlet again."""
        self._held.clear()

    def _sense(self) -> None:
        plant, held = self._plant, self._plant.state.copy()
        held[list(self._held)] = list(self._held.values())
        values = plant.read() + (held - plant.state)[self._rig.sensor_index]
        plant.state = held
        # A failed sensor pulls its input to the end of the range.
        counts = self._sensors.counts(np.where(np.isnan(values), np.inf, values))
        self.device.readings.update(zip(self._sensors.channels, counts, strict=True))
        full = held >= plant.rig.ceiling
        for at in np.flatnonzero(full & ~self._overflowing):
            _log.warning("%s overflows.", self._rig.states[at])
        self._overflowing = full
