"""The `hardware` section of an experiment: the port, the protocol, and what is wired to which channel."""

from typing import Any, Literal

from pydantic import ValidationInfo, field_validator, model_validator

from tank_control.errors import InputError, suggest
from tank_control.files.units import quantity
from tank_control.settings import Axis, Layout, Settings, setting

LAST_REGISTER = 0xFFFF


class SensorChannel(Settings):
    """One sensor: level = scale * raw + offset."""

    channel: int | None = setting(
        None, "The firmware's analogue input (0 is A0), or a Modbus input register from 0.", ge=0, le=LAST_REGISTER
    )
    scale: float | None = setting(None, "The level that one count stands for.", unit="difference")
    offset: float = setting(0.0, "The level at a count of 0.", unit="level")
    signed: bool = setting(False, "Whether the Modbus register is in two's complement.")

    @model_validator(mode="after")
    def _usable_scale(self) -> "SensorChannel":
        if self.scale == 0:
            raise InputError('is 0, so the level would never change. "tankctl calibrate" measures it.', key="scale")
        if self.scale is None and self.offset != 0:
            raise InputError('is missing, but the offset needs it. "tankctl calibrate" measures both.', key="scale")
        return self


class PumpChannel(Settings):
    """One pump: input = scale * raw + offset.

    Where `gain` or `dead_zone` differs from the rig's, the pump is driven so that it gives the rig's flow.
    """

    channel: int | None = setting(
        None, "The firmware's PWM output (0 is D3), or a Modbus holding register from 0.", ge=0, le=LAST_REGISTER
    )
    scale: float | None = setting(None, "The input that one count stands for.", unit="input")
    offset: float = setting(0.0, "The input at a count of 0: negative for a 4 to 20 mA output.", unit="input")
    signed: bool = setting(False, "Whether the Modbus register is in two's complement.")
    gain: float | None = setting(None, "This pump's flow in m^3/s for one unit of input. Default: the rig's.", gt=0)
    dead_zone: float | None = setting(None, "This pump's dead zone. Default: the rig's.", unit="input", ge=0)

    @model_validator(mode="after")
    def _usable_scale(self) -> "PumpChannel":
        if self.scale == 0:
            raise InputError("is 0. Write the pump's input at full output, divided by the count there.", key="scale")
        if self.scale is None and self.offset != 0:
            raise InputError("is missing, but the offset needs it. Add it.", key="scale")
        return self


class WatchdogRegister(Settings):
    """A Modbus device's own watchdog, which turns its outputs off when the host falls silent."""

    register_: int = setting(..., "The holding register that keeps the watchdog fed.", ge=0, le=LAST_REGISTER)
    value: int | None = setting(None, "What is written to it. Absent: a counter.", ge=0, le=LAST_REGISTER)
    timeout: float = setting(1.0, "How long the device waits before it turns the pumps off.", unit="s", ge=0.1)


class HardwareSettings(Settings):
    """How the rig is reached."""

    protocol: Literal["firmware", "modbus"] = setting("firmware", "Our own firmware, or Modbus RTU.")
    port: str = setting("", "The serial port, best by its link in /dev/serial/by-id.")
    baud: int = setting(115200, "The port's speed in bits a second.", ge=1200, le=4_000_000)
    parity: Literal["none", "even", "odd"] = setting("none", "The port's parity.")
    stop_bits: int = setting(1, "The port's stop bits.", ge=1, le=2)
    device_id: int = setting(1, "The Modbus device's address.", ge=1, le=247)
    answer_timeout: float = setting(0.2, "How long the device may take to answer.", unit="s", ge=0.01, le=5)
    sensors: dict[str, SensorChannel] = setting({}, "Each sensor's channel, scale, offset and sign, by its tank.")
    pumps: dict[str, PumpChannel] = setting({}, "Each pump's channel, scale and calibration, by its name.")
    watchdog: WatchdogRegister | None = setting(None, "A Modbus device's watchdog: register, value and timeout.")

    @field_validator("sensors", "pumps", mode="before")
    @classmethod
    def _known_names(cls, entries: Any, info: ValidationInfo) -> Any:
        layout: Layout | None = info.context
        if layout is None or not isinstance(entries, dict):
            return entries
        axis: Axis = "sensor" if info.field_name == "sensors" else "input"
        names = layout.names(axis)
        for name in entries:
            if name not in names:
                raise InputError(f"is not one of the rig's {info.field_name}. {suggest(name, names)}", key=name)
        if axis == "sensor":
            return entries
        return {name: _in_unit(name, entry, layout.unit("input", names.index(name))) for name, entry in entries.items()}

    @field_validator("sensors", "pumps", mode="after")
    @classmethod
    def _own_channels(cls, entries: dict[str, SensorChannel] | dict[str, PumpChannel]) -> Any:
        users: dict[int, str] = {}
        for name, entry in entries.items():
            if entry.channel is not None and users.setdefault(entry.channel, name) != name:
                cause = f"is {entry.channel}, as for {users[entry.channel]}. Give each a channel of its own."
                raise InputError(cause, key=f"{name}.channel")
        return entries

    @model_validator(mode="after")
    def _free_watchdog_register(self) -> "HardwareSettings":
        for name, pump in self.pumps.items():
            if self.watchdog and self.watchdog.register_ == pump.channel:
                cause = f"is {pump.channel}, which drives {name}. Look the register up in the device's manual."
                raise InputError(cause, key="watchdog.register")
        return self


def _in_unit(name: str, entry: Any, unit: str) -> Any:
    """A pump's entry with its quantities read in that pump's unit, which need not be the first pump's."""
    if not isinstance(entry, dict):
        return entry
    read = dict(entry)
    for key in ("scale", "offset", "dead_zone", "gain"):
        try:
            if entry.get(key) is not None:
                read[key] = quantity(entry[key], f"m^3/s/({unit})" if key == "gain" else unit)
        except InputError as error:
            raise error.within(key=f"{name}.{key}") from None
    return read
