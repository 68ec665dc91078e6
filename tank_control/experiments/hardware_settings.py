"""The `hardware` section of an experiment: the protocol, the connection, and what is wired to which channel."""

import re
from typing import Any, Literal

from pydantic import ValidationInfo, field_validator, model_validator

from tank_control.errors import InputError, suggest
from tank_control.files.units import quantity
from tank_control.settings import Layout, Settings, setting

LAST_REGISTER = 0xFFFF
PROTOCOLS = ("firmware", "modbus", "modbus_tcp", "tclab", "topics")

Table = Literal["input", "holding", "discrete", "coil"]
ValueType = Literal["uint16", "int16", "uint32", "int32", "float32"]
WordOrder = Literal["high_first", "low_first"]

_IMPORT_PATH = re.compile(r"\w+(\.\w+)*:\w+")


class Channel(Settings):
    """Where a sensor, a pump or a switch is on its device."""

    channel: int | None = setting(
        None, "The device's input or output, or a Modbus address. All count from 0.", ge=0, le=LAST_REGISTER
    )
    type: ValueType | None = setting(None, "How Modbus registers hold the value. Default: uint16.")
    signed: bool = setting(False, "Short for the type int16.")
    word_order: WordOrder | None = setting(None, "Which register of a 32-bit value is first. Default: the section's.")
    device_id: int | None = setting(None, "The Modbus device that has it. Default: the section's.", ge=0, le=255)
    topic: str | None = setting(None, "Its ROS topic, with the protocol topics.")
    message: Literal["Float32", "Float64", "Range", "Bool"] | None = setting(
        None, "The topic's type. Default: that of its other end."
    )

    @model_validator(mode="after")
    def _one_type(self) -> "Channel":
        if self.signed and self.type not in (None, "int16", "int32", "float32"):
            raise InputError(f"is true, but the type {self.type} has no sign. Remove one of them.", key="signed")
        return self


class SensorChannel(Channel):
    """One sensor: level = scale * raw + offset."""

    scale: float | None = setting(None, "The level that a raw value of 1 stands for.", unit="difference")
    offset: float = setting(0.0, "The level at a raw value of 0.", unit="level")
    table: Literal["input", "holding"] | None = setting(None, "Which Modbus registers hold it. Default: input.")
    bandgap: bool | None = setting(
        None,
        "Correct the firmware's reading for the board's supply. Calibration turns this on unless it is false, "
        "as it must be for a sensor whose output scales with the board's 5 V.",
    )

    @model_validator(mode="after")
    def _usable_scale(self) -> "SensorChannel":
        if self.scale == 0:
            raise InputError('is 0, so the level would never change. "tankctl calibrate" measures it.', key="scale")
        if self.scale is None and self.offset != 0:
            raise InputError('is missing, but the offset needs it. "tankctl calibrate" measures both.', key="scale")
        return self


class PumpChannel(Channel):
    """One pump, valve, heater or other input of the rig: input = scale * raw + offset.

    Where `gain` or `dead_zone` differs from the rig's, a pump is driven so that it gives the rig's flow.
    """

    scale: float | None = setting(None, "The input that a raw value of 1 stands for.", unit="input")
    offset: float = setting(0.0, "The input at a raw value of 0: negative for a 4 to 20 mA output.", unit="input")
    table: Literal["holding"] | None = setting(None, "Modbus writes only holding registers.")
    gain: float | None = setting(None, "This pump's flow in m^3/s for one unit of input. Default: the rig's.", gt=0)
    dead_zone: float | None = setting(None, "This pump's dead zone. Default: the rig's.", unit="input", ge=0)
    fallback: float = setting(0.0, "The raw value that the device gives it unasked, as when its watchdog trips.")

    @model_validator(mode="after")
    def _usable_scale(self) -> "PumpChannel":
        if self.scale == 0:
            raise InputError("is 0. Write the pump's input at full output, divided by the count there.", key="scale")
        if self.scale is None and self.offset != 0:
            raise InputError("is missing, but the offset needs it. Add it.", key="scale")
        return self


class SwitchChannel(Channel):
    """A float switch or a stop button. It is closed while all is well, so that a broken wire also stops the plant."""

    table: Table | None = setting(None, "Which Modbus registers or bits hold it. Default: input.")
    threshold: float | None = setting(None, "It is closed while its raw value is above this. Default: 0.5.", gt=0)
    tank: str | None = setting(None, "The tank that a float switch is in, for simulating it.")
    level: float | None = setting(
        None, "The level at which a simulated float switch opens. Default: 98 % of the height.", unit="level"
    )

    @model_validator(mode="after")
    def _in_a_tank(self, info: ValidationInfo) -> "SwitchChannel":
        layout: Layout | None = info.context
        if self.tank is None and self.level is not None:
            raise InputError("is missing, but the level needs it. Name the tank that the switch is in.", key="tank")
        if layout is not None and self.tank is not None and self.tank not in layout.names("state"):
            raise InputError(
                f'"{self.tank}" is not in the rig. {suggest(self.tank, layout.names("state"))}', key="tank"
            )
        return self


class WatchdogRegister(Settings):
    """A device's own watchdog, which turns its outputs off when the host falls silent."""

    register_: int | None = setting(
        None, "The Modbus holding register that keeps the watchdog fed.", ge=0, le=LAST_REGISTER
    )
    value: int | None = setting(None, "What is written to it. Absent: a counter.", ge=0, le=LAST_REGISTER)
    device_id: int | list[int] | None = setting(
        None, "The Modbus devices that have this register. Default: the section's.", ge=0, le=255
    )
    timeout: float = setting(1.0, "How long the device waits before it turns the pumps off.", unit="s", ge=0.1)


class HardwareSettings(Settings):
    """How the rig is reached."""

    protocol: Literal["firmware", "modbus", "modbus_tcp", "tclab", "topics"] | str = setting(
        "firmware", "How the device is spoken to, or your own Device as module:Class."
    )
    port: str = setting("", "The serial port, best by its link in /dev/serial/by-id.")
    baud: int = setting(115200, "The port's speed in bits a second.", ge=1200, le=4_000_000)
    parity: Literal["none", "even", "odd"] = setting("none", "The port's parity. Modbus devices usually expect even.")
    stop_bits: int = setting(1, "The port's stop bits.", ge=1, le=2)
    address: str = setting("", "A Modbus TCP server, as HOST or HOST:PORT. The port is 502 by default.")
    device_id: int = setting(1, "The Modbus device's address.", ge=0, le=255)
    word_order: WordOrder = setting("high_first", "Which Modbus register of a 32-bit value is first.")
    answer_timeout: float = setting(0.2, "How long the device may take to answer.", unit="s", ge=0.01, le=5)
    stale_after: float = setting(1.0, "A topic that is silent for this long has failed.", unit="s", ge=0.01, le=60)
    device: dict[str, Any] = setting({}, "The settings of your own Device.")
    sensors: dict[str, SensorChannel] = setting({}, "Each sensor's channel, scale and offset, by its tank.")
    pumps: dict[str, PumpChannel] = setting({}, "Each pump's, valve's or heater's channel and scale, by its name.")
    switches: dict[str, SwitchChannel] = setting({}, "Float switches and stop buttons, by names of your choice.")
    watchdog: WatchdogRegister | None = setting(None, "The device's watchdog: its timeout, and a Modbus register.")

    @model_validator(mode="before")
    @classmethod
    def _inputs_under_pumps(cls, values: Any) -> Any:
        for key in ("valves", "heaters", "coolers", "inputs"):
            if isinstance(values, dict) and key in values:
                raise InputError("is not a known key. Every input of the rig goes under pumps.", key=key)
        return values

    @field_validator("protocol", mode="before")
    @classmethod
    def _known_protocol(cls, name: Any) -> Any:
        if name not in PROTOCOLS and not (isinstance(name, str) and _IMPORT_PATH.fullmatch(name)):
            raise InputError(f"{name!r} is not allowed. {suggest(name, PROTOCOLS)} Your own Device is module:Class.")
        return name

    @field_validator("sensors", mode="before")
    @classmethod
    def _known_sensors(cls, entries: Any, info: ValidationInfo) -> Any:
        layout: Layout | None = info.context
        if layout is None or not isinstance(entries, dict):
            return entries
        _check_names(entries, layout.names("sensor"), "sensors")
        return {name: _in_units(name, entry, _sensor_units(layout, name)) for name, entry in entries.items()}

    @field_validator("pumps", mode="before")
    @classmethod
    def _known_pumps(cls, entries: Any, info: ValidationInfo) -> Any:
        layout: Layout | None = info.context
        if layout is None or not isinstance(entries, dict):
            return entries
        _check_names(entries, layout.names("input"), "pumps")
        return {name: _in_units(name, entry, _pump_units(layout, name)) for name, entry in entries.items()}


def _check_names(entries: dict[str, Any], names: tuple[str, ...], kind: str) -> None:
    for name in entries:
        if name not in names:
            raise InputError(f"is not one of the rig's {kind}. {suggest(name, names)}", key=name)


def _sensor_units(layout: Layout, name: str) -> dict[str, str]:
    return {"scale": layout.unit_of(name, "difference"), "offset": layout.unit_of(name)}


def _pump_units(layout: Layout, name: str) -> dict[str, str]:
    unit = layout.unit("input", layout.names("input").index(name))
    return {"scale": unit, "offset": unit, "dead_zone": unit, "gain": f"m^3/s/({unit})"}


def _in_units(name: str, entry: Any, units: dict[str, str]) -> Any:
    """An entry with its quantities read in that channel's own units, which need not be the first channel's."""
    if not isinstance(entry, dict):
        return entry
    read = dict(entry)
    for key, unit in units.items():
        try:
            if entry.get(key) is not None:
                read[key] = quantity(entry[key], unit)
        except InputError as error:
            raise error.within(key=f"{name}.{key}") from None
    return read
