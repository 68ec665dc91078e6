"""The water of a test bench, wired to a device's channels by formulas of its own."""

import json

import numpy as np

from tank_control import Device
from tank_control.hardware.addresses import Addresses, registers_of
from tank_control.hardware.emulation.device import EmulatedDevice
from tank_control.hardware.emulation.firmware import FirmwareDevice
from tank_control.hardware.emulation.modbus import ModbusDevice
from tank_control.hardware.emulation.tclab import TclabDevice
from tank_control.hardware.protocols.calls import Callee

OWN_DEVICE = "my_card:Card"
PROTOCOLS = ("firmware", "modbus", "modbus_tcp", "tclab", OWN_DEVICE, "topics")
FULL_SCALES = {"firmware": 65535, "modbus": 65535, "modbus_tcp": 10.0, "tclab": 100.0, OWN_DEVICE: 5.0, "topics": 5.0}


def reach_of(rig):
    """From each input's safe value to the other end of its range."""
    return np.where(rig.safe_input == rig.input_max, rig.input_min, rig.input_max) - rig.safe_input


class BenchRig:
    """`rig` with nominal sensors (10 % to 90 % of full scale) and inputs (safe at 0, the far end at full scale)."""

    def __init__(self, rig, levels=0.0, *, noise=0.0, seed=0, full_scale=65535):
        self.full_scale = full_scale  # an integer for counts, and a float for floats
        self.rig, self.noise = rig, noise
        self.levels = np.full(len(rig.states), levels, dtype=float)
        self.highest = self.levels.copy()
        self.time = 0.0
        self._random = np.random.default_rng(seed)

    def run_until(self, time, duties):
        """`duties` are shares of full scale, one a pump."""
        inputs = self.rig.safe_input + np.array(duties[: len(self.rig.inputs)]) * reach_of(self.rig)
        while self.time < time:
            end = min(time, self.time + 0.25)
            self.levels = self.rig.advance(self.levels, inputs, end - self.time)
            self.highest, self.time = np.maximum(self.highest, self.levels), end

    def signals(self):
        """Each sensor's output, as a share of full scale."""
        measured = self.rig.sensor_index
        levels = self.levels[measured] + self.noise * self._random.standard_normal(len(measured))
        low, high = (ends[measured] for ends in self.rig.sensor_range)
        return np.clip(0.1 + 0.8 * (levels - low) / (high - low), 0, 1).tolist()

    def serve(self, device, until):
        """Let time pass behind an emulated device whose channels are in the rig's order."""
        for end in sorted({min(max(device.trips_at, self.time), until), until}):
            self.run_until(end, [count / self.full_scale for count in device.outputs.values()])
            device.watch(end)
        number = round if isinstance(self.full_scale, int) else float
        device.readings.update(enumerate(number(self.full_scale * signal) for signal in self.signals()))


def hardware_section(rig, protocol, watchdog=True):
    """The `hardware` section of a device that is wired as a `BenchRig`. Modbus TCP has floats in holding registers."""
    if protocol == "firmware":
        return {}
    full_scale = FULL_SCALES[protocol]
    section = {"protocol": protocol, "sensors": {}, "pumps": {}, "watchdog": None}
    for at, name in enumerate(rig.sensors):
        low, high = (float(ends[rig.sensor_index[at]]) for ends in rig.sensor_range)
        height = high - low
        section["sensors"][name] = {"channel": at, "scale": height / 0.8 / full_scale, "offset": low - height / 8}
    for at, name in enumerate(rig.inputs):
        section["pumps"][name] = {"channel": at, "scale": float(reach_of(rig)[at]) / full_scale}
        if rig.safe_input[at]:
            section["pumps"][name]["offset"] = float(rig.safe_input[at])
    if protocol == "modbus_tcp":
        for entry in section["sensors"].values():
            entry.update(channel=2 * entry["channel"], type="float32", table="holding")
        for entry in section["pumps"].values():
            entry.update(channel=20 + 2 * entry["channel"], type="float32")
    if protocol == "topics":
        for entry in (*section["sensors"].values(), *section["pumps"].values()):
            del entry["channel"]
    if watchdog and protocol != "tclab":
        section["watchdog"] = {"register": 100, "timeout": 1.0} if protocol.startswith("modbus") else {"timeout": 1.0}
    return section


def modbus_section(rig, watchdog=True):
    return hardware_section(rig, "modbus", watchdog)


def device_of(experiment):
    """The emulated device that the experiment's `hardware` section describes."""
    settings = experiment.hardware
    if settings.protocol == "firmware":
        return FirmwareDevice()
    if settings.protocol == "tclab":
        return TclabDevice()
    if settings.protocol == "topics":
        from support.topic_board import TopicBoard  # it needs ROS

        return TopicBoard(experiment)
    addresses = Addresses(experiment.rig, settings)
    if settings.protocol == OWN_DEVICE:
        return Card(range(8), range(4), settings.watchdog and settings.watchdog.timeout)
    return ModbusDevice(settings, registers_of(addresses.inputs), registers_of(addresses.pumps))


class Card(EmulatedDevice, Device):
    """A user's `Device` that is called with no thread, to stand behind a `Wire`. Its `fault` is "raising" or None."""

    def __init__(self, inputs, pumps, watchdog):
        super().__init__(inputs, pumps, watchdog)
        self.fault = None
        self._callee = Callee(self)

    def receive(self, data, now):
        self.watch(now)
        self._now = now
        return self._callee.answer(json.loads(data))

    def open(self):
        pass

    def close(self):
        pass

    def read(self, channels):
        if self.fault == "raising":
            raise OSError("the card has gone")
        return [self.readings[channel] for channel in channels]

    def write(self, channels, values):
        if self.fault == "raising":
            raise OSError("the card has gone")
        self.outputs.update(zip(channels, values, strict=True))
        self.trips_at = self._now + self._watchdog
