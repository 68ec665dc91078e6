"""Where each sensor, switch and pump is on the device, in the terms of the chosen protocol."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from tank_control.errors import InputError
from tank_control.experiments.hardware_settings import (
    LAST_REGISTER,
    Channel,
    HardwareSettings,
    PumpChannel,
    SensorChannel,
    ValueType,
)
from tank_control.hardware.protocols import tclab
from tank_control.hardware.protocols.registers import BIT_TABLES, Register, watchdog_registers
from tank_control.plants.rig import Rig

Family = Literal["firmware", "modbus", "tclab", "topics", "device"]
Kind = Literal["sensors", "switches", "pumps"]

_FAMILIES: dict[str, Family] = {
    "firmware": "firmware",
    "modbus": "modbus",
    "modbus_tcp": "modbus",
    "tclab": "tclab",
    "topics": "topics",
}
# The keys of a channel that only some protocols have, and those protocols in words.
_OWN_KEYS: dict[str, tuple[tuple[Family, ...], str]] = {
    "type": (("modbus",), "Modbus"),
    "signed": (("modbus",), "Modbus"),
    "word_order": (("modbus",), "Modbus"),
    "device_id": (("modbus",), "Modbus"),
    "table": (("modbus",), "Modbus"),
    "topic": (("topics",), "the protocol topics"),
    "message": (("topics",), "the protocol topics"),
    "bandgap": (("firmware",), "our firmware"),
    "channel": (("firmware", "modbus", "tclab", "device"), "numbered channels, not topics,"),
    "threshold": (("modbus", "tclab", "topics", "device"), "devices other than our firmware"),
    "fallback": (("modbus", "topics", "device"), "devices that can be programmed"),
}
_RTU_IDS = range(1, 248)


class RawFormat(NamedTuple):
    """The raw values that a channel can carry."""

    lowest: float
    highest: float
    whole: bool  # whether they are integers


_UNLIMITED = RawFormat(-1e300, 1e300, whole=False)
_FORMATS: dict[ValueType, RawFormat] = {
    "uint16": RawFormat(0, 2**16 - 1, whole=True),
    "int16": RawFormat(-(2**15), 2**15 - 1, whole=True),
    "uint32": RawFormat(0, 2**32 - 1, whole=True),
    "int32": RawFormat(-(2**31), 2**31 - 1, whole=True),
    "float32": RawFormat(-3.4e38, 3.4e38, whole=False),
}


def family_of(settings: HardwareSettings) -> Family:
    """The protocol, with Modbus on either line as one, and all of users' own devices as one."""
    return _FAMILIES.get(settings.protocol, "device")


@dataclass(frozen=True)
class Address:
    """The place of one sensor, switch or pump."""

    kind: Kind
    name: str
    entry: Channel
    channel: int  # as written, or else its position in the rig's order
    settings: HardwareSettings

    @property
    def key(self) -> str:
        """Its entry's dotted key."""
        return f"hardware.{self.kind}.{self.name}"

    @property
    def register(self) -> Register:
        """Its place in a Modbus device."""
        entry = self.entry
        return Register(
            device_id=self.settings.device_id if entry.device_id is None else entry.device_id,
            table=getattr(entry, "table", None) or ("holding" if self.kind == "pumps" else "input"),
            address=self.channel,
            type=entry.type or ("int16" if entry.signed else "uint16"),
            word_order=entry.word_order or self.settings.word_order,
        )

    @property
    def topic(self) -> str:
        """Its ROS topic."""
        return self.entry.topic or f"{self.kind}/{self.name}"

    @property
    def format(self) -> RawFormat:
        """The raw values that it can carry."""
        family = family_of(self.settings)
        if family in ("firmware", "modbus"):
            return _FORMATS[self.register.type]
        if family == "tclab" and self.kind == "pumps":
            return RawFormat(0.0, tclab.FULL_POWER, whole=False)
        return _UNLIMITED

    def places(self) -> list[Hashable]:
        """What it takes up, and nothing else may."""
        family = family_of(self.settings)
        if family == "modbus":
            return _places(self.register)
        return [self.topic if family == "topics" else (self.kind == "pumps", self.channel)]

    def __str__(self) -> str:
        return f"topic {self.topic}" if family_of(self.settings) == "topics" else f"channel {self.channel}"


class Addresses:
    """The `sensors`, `switches` and `pumps` of a rig, each in order. Refuses a section in which they clash."""

    def __init__(self, rig: Rig, settings: HardwareSettings) -> None:
        self._settings = settings
        self.sensors = self._row("sensors", {name: settings.sensors.get(name, SensorChannel()) for name in rig.sensors})
        self.switches = self._row("switches", settings.switches)
        self.pumps = self._row("pumps", {name: settings.pumps.get(name, PumpChannel()) for name in rig.inputs})
        family = family_of(settings)
        for address in self:
            _check_keys(address, family)
            if family == "modbus":
                _check_register(address)
            elif family == "tclab" and address.channel >= tclab.CHANNELS:
                cause = f"is {address.channel}, but a TCLab has only 0, for T1 and Q1, and 1, for T2 and Q2."
                raise InputError(cause, key=f"{address.key}.channel")
        self._check_clashes()

    def __iter__(self) -> Iterator[Address]:
        return iter((*self.inputs, *self.pumps))

    @property
    def inputs(self) -> list[Address]:
        """What is read: the sensors, and then the switches."""
        return self.sensors + self.switches

    def _row(self, kind: Kind, entries: Mapping[str, Channel]) -> list[Address]:
        return [
            Address(kind, name, entry, at if entry.channel is None else entry.channel, self._settings)
            for at, (name, entry) in enumerate(entries.items())
        ]

    def _check_clashes(self) -> None:
        users: dict[Hashable, Address] = {}
        for address in self:
            for place in address.places():
                if (first := users.setdefault(place, address)) is not address:
                    raise _clash(first, address)
        for register in watchdog_registers(self._settings):
            if user := users.get(_places(register)[0]):
                verb = "drives" if user.kind == "pumps" else "is read for"
                cause = f"is {register.address}, which {verb} {user.name}. Look the register up in the device's manual."
                raise InputError(cause, key="hardware.watchdog.register")


def channels_of(addresses: Sequence[Address]) -> list[int]:
    """Their channel numbers."""
    return [address.channel for address in addresses]


def registers_of(addresses: Sequence[Address]) -> list[Register]:
    """Their Modbus registers."""
    return [address.register for address in addresses]


def _places(register: Register) -> list[Hashable]:
    return [(register.device_id, register.table, address) for address in register.addresses]


def _clash(first: Address, second: Address) -> InputError:
    if first.entry.channel is None or second.entry.channel is None:
        cause = f"{first.name} and {second.name} would share {second}. Give each its own."
        return InputError(cause, key=f"hardware.{second.kind}")
    if first.channel == second.channel:
        cause = f"is {second.channel}, as for {first.name}. Give each a channel of its own."
    else:
        cause = f"is {second.channel}, which overlaps {first.name}. A 32-bit value takes two registers."
    return InputError(cause, key=f"{second.key}.channel")


def _check_keys(address: Address, family: Family) -> None:
    for key, (families, words) in _OWN_KEYS.items():
        value = getattr(address.entry, key, None)
        is_set = value is not None if key in ("channel", "device_id") else bool(value)
        if is_set and family not in families:
            cause = f"is for {words} only. Remove it, or change hardware.protocol."
            raise InputError(cause, key=f"{address.key}.{key}")
    if address.kind == "switches" and address.entry.channel is None and family != "topics":
        raise InputError("is missing. Write the input that the switch is wired to.", key=f"{address.key}.channel")
    message = address.entry.message
    if (message == "Range" and address.kind != "sensors") or (message == "Bool" and address.kind != "switches"):
        owner = "sensor" if message == "Range" else "switch"
        raise InputError(f"is {message}, which only a {owner} can be. Use Float32.", key=f"{address.key}.message")


def _check_register(address: Address) -> None:
    register = address.register
    if register.addresses[-1] > LAST_REGISTER:
        raise InputError(f"is the last register, but a {register.type} takes two.", key=f"{address.key}.channel")
    if register.table in BIT_TABLES and register.type != "uint16":
        raise InputError(
            f"is for registers, but the table {register.table} has bits. Remove it.", key=f"{address.key}.type"
        )
    if address.settings.protocol == "modbus" and register.device_id not in _RTU_IDS:
        section = "hardware" if address.entry.device_id is None else address.key
        cause = f"is {register.device_id}, but must be from {_RTU_IDS[0]} to {_RTU_IDS[-1]} on a serial line."
        raise InputError(cause, key=f"{section}.device_id")
