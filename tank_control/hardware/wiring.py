"""From the `hardware` section to a link, refusing what could not be run safely."""

import logging
from collections.abc import Callable, Iterator

import numpy as np

from tank_control.errors import InputError
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.hardware_settings import HardwareSettings, PumpChannel
from tank_control.hardware.addresses import Addresses, channels_of, family_of, registers_of
from tank_control.hardware.channels import Pumps, Sensors, switch_thresholds
from tank_control.hardware.device import Device
from tank_control.hardware.link import Link
from tank_control.hardware.ports.device_port import DevicePort
from tank_control.hardware.ports.port import Port
from tank_control.hardware.ports.serial_port import SerialPort
from tank_control.hardware.ports.tcp_port import TcpPort
from tank_control.hardware.protocols.calls import CallDriver
from tank_control.hardware.protocols.driver import Driver
from tank_control.hardware.protocols.firmware import FirmwareDriver
from tank_control.hardware.protocols.tclab import TclabDriver
from tank_control.plants.rig import Rig
from tank_control.registry import Registry

_log = logging.getLogger(__name__)
_OWN_DEVICES = Registry(Device, __package__, {})  # type: ignore[type-abstract]


def port_of(experiment: Experiment, topic_device: Callable[[], Device]) -> Port:
    """The line to the experiment's device, not yet open. `topic_device` comes from above, since it needs ROS."""
    settings = experiment.hardware
    family = family_of(settings)
    with experiment.blame(""):
        if family == "topics":
            return DevicePort("topics", topic_device())
        if family == "device":
            return DevicePort(settings.protocol, _own_device(experiment))
        return TcpPort(settings) if settings.protocol == "modbus_tcp" else SerialPort(settings)


def _own_device(experiment: Experiment) -> Device:
    settings = experiment.hardware
    try:
        kind = _OWN_DEVICES.find(settings.protocol, experiment.trusted, experiment.code)
    except InputError as error:
        raise InputError(error.cause, key="hardware.protocol") from None
    with experiment.blame("hardware.device"):
        own = kind.Settings.parse(settings.device, experiment.rig) if kind.Settings else dict(settings.device)
        try:
            return kind(own)
        except InputError:
            raise
        except Exception as error:  # whatever the user's code raises
            raise InputError(f"{kind.__name__}(settings) raised {type(error).__name__}: {error}.") from None


class Wiring:
    """A rig's sensors and pumps, and the link to their device, which is not yet connected."""

    def __init__(self, rig: Rig, settings: HardwareSettings, port: Port, *, calibrating: bool = False) -> None:
        self._rig = rig
        self._settings = settings
        self._family = family_of(settings)
        if self._family == "modbus":
            _check_nothing_is_guessed(rig, settings, calibrating)
        _check_watchdog(settings)
        self.addresses = Addresses(rig, settings)
        self.sensors = Sensors(rig, settings)
        self.pumps = Pumps(rig, settings)
        self._check_fallbacks()
        self.link = Link(settings, self._driver(), port, self.pumps.off, switch_thresholds(settings))
        self.warnings = list(self._warnings(calibrating))

    @property
    def run_on(self) -> float:
        """How long the pumps may run, in s, after the level that should have stopped them was sensed."""
        age = self._settings.stale_after if self._family == "topics" else 0.0
        return age + (self.link.driver.watchdog or 0.0) + self._settings.answer_timeout

    def sensor_fault(self, name: str) -> str:
        """What it means, and what to check, when this sensor gives no level."""
        if self._family == "topics":
            topic = self.addresses.sensors[self._rig.sensors.index(name)].topic
            return f"is stale or outside its range. Check who publishes {topic}, and hardware.stale_after."
        return "reads outside its range. Check its wires and its calibration."

    def connect(self) -> None:
        """Open the port with the pumps off, and say what the user should know."""
        self.link.connect()
        for warning in self.warnings:
            _log.warning("%s", warning)
        driver = self.link.driver
        if isinstance(driver, FirmwareDriver) and self.link.online and self.addresses.switches and not driver.extended:
            _log.warning("This board does not act on switches by itself, as it would with this release's sketch.")

    def close(self) -> None:
        """Turn the pumps off and close the port."""
        if self.link.close():
            return
        if (watchdog := self.link.driver.watchdog) is None:
            _log.error("The device does not answer, so the pumps may still be on. Cut their power.")
        else:
            _log.warning("The device does not answer. Its watchdog stops the pumps within %g s.", watchdog)

    def _driver(self) -> Driver:
        settings = self._settings
        addresses = self.addresses
        pumps = channels_of(addresses.pumps)
        if self._family == "firmware":
            driver = FirmwareDriver(channels_of(addresses.sensors), pumps, channels_of(addresses.switches))
            driver.corrected = {each.channel for each in addresses.sensors if getattr(each.entry, "bandgap", False)}
            return driver
        if self._family == "modbus":
            from tank_control.hardware.protocols.modbus import ModbusDriver  # pymodbus is slow to import

            return ModbusDriver(settings, registers_of(addresses.inputs), registers_of(addresses.pumps))
        if self._family == "tclab":
            return TclabDriver(channels_of(addresses.inputs), pumps)
        inputs = range(len(addresses.inputs)) if self._family == "topics" else channels_of(addresses.inputs)
        return CallDriver(settings.protocol, inputs, pumps, settings.watchdog.timeout if settings.watchdog else None)

    def _check_fallbacks(self) -> None:
        """A device writes zero when its watchdog trips, and gives zero when it restarts. That must be safe."""
        fallbacks = tuple(self._settings.pumps.get(name, PumpChannel()).fallback for name in self._rig.inputs)
        for at in np.flatnonzero(self.pumps.unsafe_at(fallbacks)):
            unit = self._rig.input_units[at]
            raise InputError(
                f"a raw value of {fallbacks[at]:g}, which the device's watchdog and a restart give, would leave "
                f"it at {self.pumps.drives(fallbacks)[at]:.4g} {unit}, but its safe value is "
                f"{self.pumps.safe[at]:g} {unit}. {self._fallback_fix(int(at))}",
                key=self.addresses.pumps[at].key,
            )

    def _fallback_fix(self, at: int) -> str:
        safe = self.pumps.safe[at]
        scale = abs(self.pumps.scale[at])
        if safe == self._rig.input_max[at]:
            scale = -scale
        fix = f"Wire it so that no signal is safe, as with a normally open drain valve, and write scale: {scale:.7g}"
        fix += f", offset: {safe:g}."
        if self._family not in ("firmware", "tclab"):
            fix += f" Or program the device to fall back to {self.pumps.off[at]:g}, and write that as its fallback."
        return fix

    def _warnings(self, calibrating: bool) -> Iterator[str]:
        if self.link.driver.watchdog is None:
            yield self._watchdog_warning()
        names = ", ".join(self.sensors.uncalibrated)
        if names and not calibrating and self._family == "firmware":
            yield (
                f"Not calibrated: {names}. Levels, and the overflow guard, assume "
                'a sensor that gives 10 % of full scale when empty and 90 % when full. Run "tankctl calibrate".'
            )
        elif names and not calibrating and self._family != "tclab":
            yield (
                f"Not calibrated: {names}. The device's values are taken to be in the rig's units. "
                'If they are, write scale: 1. If not, run "tankctl calibrate".'
            )
        for name in self.pumps.short:
            yield f"{name} cannot reach both its min and its max. Check the scale and sign in hardware.pumps.{name}."

    def _watchdog_warning(self) -> str:
        if self._family == "tclab":
            return (
                "The TCLab firmware has no watchdog, so the heaters will stay on if the link or this PC fails. "
                "Never leave it alone with its power plugged in."
            )
        if self._settings.watchdog:
            return (
                "Not every Modbus device with a pump has its watchdog fed, so those pumps will stay on if the link or "
                "this PC fails. List the devices that have the register in hardware.watchdog.device_id."
            )
        return (
            "No watchdog is set, so the pumps will stay on if the link or this PC fails. "
            "Set hardware.watchdog if the device has one; otherwise never leave the rig alone."
        )


def _check_nothing_is_guessed(rig: Rig, settings: HardwareSettings, calibrating: bool) -> None:
    """On Modbus, a guess would write to a register that may do anything, or read a full tank as nearly empty."""
    for kind, names, entries in (("sensors", rig.sensors, settings.sensors), ("pumps", rig.inputs, settings.pumps)):
        for name in names:
            entry = entries.get(name)
            key = f"hardware.{kind}.{name}"
            if entry is None or entry.channel is None:
                cause = "is missing. Write the Modbus register's address, counted from 0."
                raise InputError(cause, key=f"{key}.channel")
            if entry.scale is None and kind == "pumps":
                cause = "is missing. Write the pump's input at full output, divided by the count there."
                raise InputError(cause, key=f"{key}.scale")
            if entry.scale is None and not calibrating:
                raise InputError('is missing. "tankctl calibrate" measures it.', key=f"{key}.scale")


def _check_watchdog(settings: HardwareSettings) -> None:
    if settings.watchdog is None:
        return
    family = family_of(settings)
    if family == "tclab":
        raise InputError("is set, but the TCLab firmware has none. Remove it.", key="hardware.watchdog")
    if family == "modbus" and settings.watchdog.register_ is None:
        raise InputError("is missing. Look it up in the device's manual.", key="hardware.watchdog.register")
