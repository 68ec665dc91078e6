"""A simulated rig wired to an emulated device."""

import logging

import numpy as np

from tank_control.arrays import Array, clip
from tank_control.errors import InputError, suggest
from tank_control.experiments.experiment import MAX_DELAY_STEPS, Experiment
from tank_control.experiments.hardware_settings import HardwareSettings, PumpChannel
from tank_control.experiments.loading import change
from tank_control.files.units import quantity
from tank_control.hardware.addresses import Addresses, channels_of, family_of, registers_of
from tank_control.hardware.channels import Pumps, Sensors, switch_thresholds
from tank_control.hardware.emulation.device import EmulatedDevice
from tank_control.hardware.emulation.firmware import UNO_PUMPS, UNO_SENSORS, FirmwareDevice
from tank_control.hardware.emulation.modbus import ModbusDevice
from tank_control.hardware.emulation.tclab import TclabDevice
from tank_control.hardware.protocols.firmware import MOST_CHANNELS
from tank_control.plants.rig import Rig
from tank_control.simulation.switches import FloatSwitches
from tank_control.simulation.true_plant import TruePlant

EMULATED_PROTOCOLS = ("firmware", "modbus", "modbus_tcp", "tclab")

_log = logging.getLogger(__name__)
_TICK = 0.01  # s


class Emulator:
    """The experiment's `simulation` behind the device of its `hardware` section. Times are in s since its start.

    Like a real rig it has no safety rules of its own, and starts at rest unless `simulation.initial` is set.
    """

    def __init__(self, experiment: Experiment, *, echo: bool = False) -> None:
        """With `echo`, the line returns all that the host sends, as some two-wire RS-485 adapters do."""
        rig = self._rig = experiment.rig
        delay = experiment.simulation.delay
        self.tick = max(_TICK, 2 * max(delay.sensor, delay.input) / MAX_DELAY_STEPS)
        changes: dict[str, object] = {"period": self.tick}
        if experiment.simulation.initial is None:
            changes["simulation.initial"] = _at_rest(rig)
        self._plant = TruePlant(change(experiment, changes))

        with experiment.blame(""):
            if experiment.hardware.protocol not in EMULATED_PROTOCOLS:
                raise InputError(
                    f"is {experiment.hardware.protocol}, which cannot be emulated. "
                    f"Choose one of {', '.join(EMULATED_PROTOCOLS)} with --protocol.",
                    key="hardware.protocol",
                )
            self.assumed = _assumed(rig, experiment.hardware)
            """The wiring that it chose where a host would guess none, by dotted key. The host must be told."""
            settings = change(experiment, self.assumed).hardware
            self._addresses = Addresses(rig, settings)
            self._sensors = Sensors(rig, settings)
            self._pumps = Pumps(rig, settings)
            self._connect_device(settings)

        self._thresholds = switch_thresholds(settings)
        self._floats = FloatSwitches(settings, self._plant.rig)
        self._pressed: set[str] = set()
        self._echo = echo
        self.connected = True
        """Whether the cable from the adapter to the device is whole."""
        self._held: dict[int, float] = {}
        self._overflowing = np.zeros(len(rig.states), dtype=bool)
        self._sense()

    def _connect_device(self, settings: HardwareSettings) -> None:
        """Make the device, and note under which keys it has the readings and the outputs."""
        inputs = self._addresses.inputs
        pumps = self._addresses.pumps
        self._input_keys = channels_of(inputs)
        self._pump_keys = channels_of(pumps)
        self.device: EmulatedDevice
        family = family_of(settings)
        if family == "modbus":
            self.device = ModbusDevice(settings, registers_of(inputs), registers_of(pumps))
            self._input_keys = list(self.device.readings)
            self._pump_keys = list(self.device.outputs)
            self.device.fallbacks = {at: settings.pumps[pump.name].fallback for at, pump in enumerate(pumps)}
            self.device.reset()
        elif family == "tclab":
            self.device = TclabDevice()
        elif max(*self._input_keys, *self._pump_keys) < MOST_CHANNELS:
            sensor_count = max(UNO_SENSORS, max(self._input_keys) + 1)
            self.device = FirmwareDevice(sensor_count, max(UNO_PUMPS, max(self._pump_keys) + 1))
        else:
            cause = f"is firmware, which has at most {MOST_CHANNELS} channels of each kind. Set it to modbus."
            raise InputError(cause, key="hardware.protocol")

    @property
    def levels(self) -> Array:
        """The true levels."""
        return self._plant.state

    @property
    def drives(self) -> Array:
        """What the pumps are getting."""
        drives = self._pumps.drives(tuple(self.device.outputs[key] for key in self._pump_keys))
        return np.where(np.isnan(drives), self._pumps.safe, drives)  # any client may write a float register

    @property
    def open_switches(self) -> list[str]:
        """The switches that are pressed, or lifted by the water."""
        lifted = self._floats.opened(self._plant.state)
        return [name for name in self._thresholds if name in self._pressed or name in lifted]

    def receive(self, data: bytes, now: float) -> bytes:
        """What comes back on the line when the host sends `data`."""
        echo = data if self._echo else b""
        return echo + self.device.receive(data, now) if self.connected else echo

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
        at = rig.states.index(name)
        unit = rig.unit_of(name)
        value = quantity(level, unit)
        if not rig.floor[at] <= value <= rig.ceiling[at]:
            raise InputError(
                f'{name} holds {rig.floor[at]:g} to {rig.ceiling[at]:g} {unit}. Give the unit, as in "10 cm".'
            )
        self._held[at] = value
        self._plant.state = self._with_held(self._plant.state)

    def release(self) -> None:
        """Open every outlet again."""
        self._held.clear()

    def press(self, name: str, pressed: bool = True) -> None:
        """Open a switch by hand, or let it go."""
        if name not in self._thresholds:
            raise InputError(f'"{name}" is not in hardware.switches. {suggest(name, self._thresholds)}')
        if pressed:
            self._pressed.add(name)
        else:
            self._pressed.discard(name)
        self._sense_switches()

    def _with_held(self, state: Array) -> Array:
        state = state.copy()
        state[list(self._held)] = list(self._held.values())
        return state

    def _sense(self) -> None:
        plant = self._plant
        held = self._with_held(plant.state)
        values = plant.read() + (held - plant.state)[self._rig.sensor_index]
        plant.state = held
        # A failed sensor pulls its input to the end of the range.
        raw = self._sensors.counts(np.where(np.isnan(values), np.inf, values))
        self.device.readings.update(zip(self._input_keys, raw, strict=False))
        self._sense_switches()
        full = held >= plant.rig.ceiling
        for at in np.flatnonzero(full & ~self._overflowing):
            _log.warning("%s overflows.", self._rig.states[at])
        self._overflowing = full

    def _sense_switches(self) -> None:
        opened = self.open_switches
        keys = self._input_keys[len(self._rig.sensors) :]
        for key, address in zip(keys, self._addresses.switches, strict=True):
            closed = min(max(2 * self._thresholds[address.name], 1), address.format.highest)
            self.device.readings[key] = 0 if address.name in opened else closed


def _at_rest(rig: Rig) -> Array:
    """Empty, where a state has a bottom, and else where the safe inputs leave it."""
    if np.isfinite(rig.floor).all():
        return rig.floor
    settled = rig.steady_state(rig.safe_input)
    return clip(rig.nearest_point.state if settled is None else settled, rig.floor, rig.ceiling)


def _assumed(rig: Rig, settings: HardwareSettings) -> dict[str, float]:
    """Nominal registers and scales for Modbus, and on any device a valve that is open with no signal."""
    assumed: dict[str, float] = {}
    pumps = Pumps(rig, settings)
    if family_of(settings) == "modbus":
        for row in (Sensors(rig, settings), pumps):
            for at, address in enumerate(row.addresses):
                if address.entry.channel is None:
                    assumed[f"{address.key}.channel"] = address.channel
                if getattr(address.entry, "scale", None) is None:
                    assumed[f"{address.key}.scale"] = float(row.scale[at])
                    if row.offset[at]:
                        assumed[f"{address.key}.offset"] = float(row.offset[at])
    for at in np.flatnonzero(pumps.unsafe_at((0,) * len(rig.inputs))).tolist():
        address = pumps.addresses[at]
        if settings.pumps.get(address.name, PumpChannel()).scale is not None:
            continue
        if pumps.safe[at] == rig.input_max[at]:
            assumed[f"{address.key}.scale"] = -float(pumps.scale[at])
            assumed[f"{address.key}.offset"] = float(pumps.safe[at])
        elif family_of(settings) == "modbus":
            assumed[f"{address.key}.fallback"] = pumps.off[at]
    return assumed
