"""From the `hardware` section to a link, refusing what could not be run safely."""

import logging

from tank_control.errors import InputError
from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.hardware.channels import Pumps, Sensors
from tank_control.hardware.driver import Driver
from tank_control.hardware.firmware import FirmwareDriver
from tank_control.hardware.link import Link
from tank_control.hardware.port import Port
from tank_control.plants.rig import Rig

_log = logging.getLogger(__name__)


class Wiring:
    """A rig's sensors and pumps, and the link to their device, which is not yet connected."""

    def __init__(self, rig: Rig, settings: HardwareSettings, port: Port, *, calibrating: bool = False) -> None:
        driver: Driver
        if settings.protocol == "modbus":
            _check_registers(rig, settings, calibrating)
        else:
            _check_counts(settings)
        self.sensors, self.pumps = Sensors(rig, settings), Pumps(rig, settings)
        if settings.protocol == "modbus":
            from tank_control.hardware.modbus import ModbusDriver  # pymodbus is slow to import

            driver = ModbusDriver(settings, self.sensors.channels, self.pumps.channels)
        else:
            driver = FirmwareDriver(self.sensors.channels, self.pumps.channels)
        self.link = Link(settings, driver, port, self.pumps.off)
        self.warnings = []
        if driver.watchdog is None:
            self.warnings.append(
                "No watchdog is set, so the pumps will stay on if the link or this PC fails. "
                "Set hardware.watchdog if the device has one; otherwise never leave the rig alone."
            )
        if self.sensors.uncalibrated and not calibrating:
            self.warnings.append(
                f"Not calibrated: {', '.join(self.sensors.uncalibrated)}. Levels, and the overflow guard, assume "
                'a sensor that gives 10 % of full scale when empty and 90 % when full. Run "tankctl calibrate".'
            )
        for name in self.pumps.short:
            self.warnings.append(f"{name} cannot reach its max. Check the scale and sign in hardware.pumps.{name}.")

    def connect(self) -> None:
        """Open the port with the pumps off, and say what the user should know."""
        self.link.connect()
        for warning in self.warnings:
            _log.warning("%s", warning)

    def close(self) -> None:
        """Turn the pumps off and close the port."""
        if self.link.close():
            return
        if (watchdog := self.link.driver.watchdog) is None:
            _log.error("The device does not answer, so the pumps may still be on. Cut their power.")
        else:
            _log.warning("The device does not answer. Its watchdog stops the pumps within %g s.", watchdog)


def _check_registers(rig: Rig, settings: HardwareSettings, calibrating: bool) -> None:
    """A guess would write to a register that may do anything, or read a full tank as nearly empty."""
    for kind, names, entries in (("sensors", rig.sensors, settings.sensors), ("pumps", rig.inputs, settings.pumps)):
        for name in names:
            entry, key = entries.get(name), f"hardware.{kind}.{name}"
            if entry is None or entry.channel is None:
                raise InputError(
                    "is missing. Write the Modbus register's address, counted from 0.", key=f"{key}.channel"
                )
            if entry.scale is None and kind == "pumps":
                cause = "is missing. Write the pump's input at full output, divided by the count there."
                raise InputError(cause, key=f"{key}.scale")
            if entry.scale is None and not calibrating:
                raise InputError('is missing. "tankctl calibrate" measures it.', key=f"{key}.scale")


def _check_counts(settings: HardwareSettings) -> None:
    """The firmware's counts have no sign, and its watchdog takes 0 for off."""
    for kind, entries in (("sensors", settings.sensors), ("pumps", settings.pumps)):
        for name, entry in entries.items():
            if entry.signed:
                cause = "is for Modbus only. Remove it, or set hardware.protocol to modbus."
                raise InputError(cause, key=f"hardware.{kind}.{name}.signed")
    for name, pump in settings.pumps.items():
        if pump.offset * (pump.scale or 0) > 0 or ((pump.scale or 0) < 0 < pump.offset):
            cause = "would leave the pump on at a count of 0, which the watchdog takes for off. Remove it."
            raise InputError(cause, key=f"hardware.pumps.{name}.offset")
