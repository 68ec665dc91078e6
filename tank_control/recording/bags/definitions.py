"""The messages of `msg/` as a bag describes them: their fields, their definition text and their type hash.

They are read from the .msg files themselves, since an install with no ROS has no generated messages.
"""

import hashlib
import json
import sys
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from tank_control import signals
from tank_control.arrays import Array
from tank_control.files.shipped import message_folder


@dataclass(slots=True, kw_only=True)
class Setpoint:
    """An operator's set points."""

    value: Array


@dataclass(slots=True, kw_only=True)
class Announcement:
    """A `Settings` message: one revision of one node's settings. The last four fields are JSON."""

    run: int = 0
    step: int = 0
    sender: str = ""
    revision: int = 0
    node: str = ""
    experiment: str = ""
    resolved: str = ""
    needs: str = ""
    platform: str = ""


HEADER = "std_msgs/Header"
_TIME = "builtin_interfaces/Time"
# The two messages of ROS's own that ours contain.
_STANDARD_TEXTS = {_TIME: "int32 sec\nuint32 nanosec\n", HEADER: f"{_TIME} stamp\nstring frame_id\n"}
ENUMS: dict[str, Any] = {
    "safety": signals.SafetyState,
    "disturbance_kind": signals.DisturbanceKind,
    "status": signals.Status,
}
# From type_description_interfaces/FieldType.
_TYPE_IDS = {"uint8": 3, "int32": 6, "uint32": 7, "uint64": 9, "float64": 11, "bool": 15, "string": 17}
_NESTED_ID = 1
_SEQUENCE_OFFSET = 144


@cache
def _text(name: str) -> str:
    """The .msg file of a message such as "tank_control/Command"."""
    if name in _STANDARD_TEXTS:
        return _STANDARD_TEXTS[name]
    return (message_folder() / f"{name.partition('/')[2]}.msg").read_text(encoding="utf-8")


def _fields(name: str) -> list[tuple[str, str]]:
    """The type and the name of each field, leaving out comments and constants."""
    statements = [line.partition("#")[0].strip() for line in _text(name).splitlines()]
    declarations = [statement.split() for statement in statements if statement and "=" not in statement]
    return [(type_, sys.intern(field)) for type_, field in declarations]  # an interned keyword is matched faster


def _ros_type(name: str) -> str:
    return name.replace("/", "/msg/")


def _type_description(type_: str) -> dict[str, Any]:
    is_nested = "/" in type_
    type_id = _NESTED_ID if is_nested else _TYPE_IDS[type_.removesuffix("[]")]
    if type_.endswith("[]"):
        type_id += _SEQUENCE_OFFSET
    nested_name = _ros_type(type_) if is_nested else ""
    return {"type_id": type_id, "capacity": 0, "string_capacity": 0, "nested_type_name": nested_name}


def _description(name: str) -> dict[str, Any]:
    fields = [{"name": field, "type": _type_description(type_)} for type_, field in _fields(name)]
    return {"type_name": _ros_type(name), "fields": fields}


@dataclass(frozen=True, eq=False)
class Kind:
    """One of the rig's topics: its name within the namespace, its message, and the class that holds one."""

    topic: str
    message: str
    holder: type

    @property
    def _name(self) -> str:
        return f"tank_control/{self.message}"

    @property
    def type(self) -> str:
        """The name of the ROS type."""
        return _ros_type(self._name)

    @cached_property
    def fields(self) -> list[tuple[str, str]]:
        """Each field's type and name, in order."""
        return _fields(self._name)

    @property
    def _nested(self) -> list[str]:
        return [HEADER, _TIME] if self.fields[0][0] == HEADER else []

    @property
    def definition(self) -> str:
        """The message and those within it, in the `ros2msg` encoding."""
        nested = (f"{'=' * 80}\nMSG: {name}\n{_text(name)}" for name in self._nested)
        return "".join([_text(self._name), *nested])

    @cached_property
    def hash(self) -> str:
        """The RIHS01 hash, by which ROS tells whether two types are the same."""
        whole = {
            "type_description": _description(self._name),
            "referenced_type_descriptions": [_description(name) for name in sorted(self._nested)],
        }
        return f"RIHS01_{hashlib.sha256(json.dumps(whole).encode()).hexdigest()}"


MEASUREMENT = Kind("measurement", "Measurement", signals.Measurement)
ESTIMATE = Kind("estimate", "Estimate", signals.Estimate)
REFERENCE = Kind("reference", "Reference", signals.Reference)
COMMAND = Kind("command", "Command", signals.Command)
TRUE_STATE = Kind("true_state", "TrueState", signals.TrueState)
SETPOINT = Kind("setpoint", "Setpoint", Setpoint)
SETTINGS = Kind("settings", "Settings", Announcement)
KINDS = (MEASUREMENT, ESTIMATE, REFERENCE, COMMAND, TRUE_STATE, SETPOINT, SETTINGS)
