"""The messages of `msg/` as a bag describes them: their fields, their definition text and their type hash.

They are spelt out here because an install with no ROS has no generated messages. They cannot change, since
people have bags of them.
"""

import hashlib
import json
from dataclasses import dataclass
from functools import cache
from typing import Any

from tank_control import signals
from tank_control.arrays import Array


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
_SIGNAL = f"{HEADER} header, uint32 run, uint64 step, float64 time, string sender"
_COMPUTED = f"{_SIGNAL}, uint64 since, uint32 revision"
_FIELDS = {
    "builtin_interfaces/Time": "int32 sec, uint32 nanosec",
    HEADER: "builtin_interfaces/Time stamp, string frame_id",
    "tank_control/Measurement": f"{_SIGNAL}, float64[] values, float64[] applied, uint8 safety, bool[] limited",
    "tank_control/TrueState": f"{_SIGNAL}, float64[] state, float64[] input, float64[] inflow",
    "tank_control/Estimate": f"{_COMPUTED}, float64[] state, float64[] disturbance, float64[] measured, "
    "float64[] applied, uint8 disturbance_kind, bool[] limited, string extra_kind, float64[] extra, uint64 answered",
    "tank_control/Reference": f"{_COMPUTED}, float64[] value, float64[] requested, string reason, float64[] rate, "
    "float64[] preview_times, float64[] preview, uint64 answered",
    "tank_control/Command": f"{_COMPUTED}, float64[] input, uint8 status, string detail, float64 solve_time, "
    "float64[] prediction_times, float64[] prediction, string estimate_sender, string reference_sender, "
    "uint64 answered",
    "tank_control/Setpoint": "float64[] value",
    "tank_control/Settings": f"{HEADER} header, uint32 run, uint64 step, string sender, uint32 revision, string node, "
    "string experiment, string resolved, string needs, string platform",
}
ENUMS: dict[str, Any] = {
    "safety": signals.SafetyState,
    "disturbance_kind": signals.DisturbanceKind,
    "status": signals.Status,
}
# From type_description_interfaces/FieldType.
_TYPE_IDS = {"uint8": 3, "int32": 6, "uint32": 7, "uint64": 9, "float64": 11, "bool": 15, "string": 17}
_NESTED, _SEQUENCE = 1, 144


def _fields(name: str) -> list[tuple[str, str]]:
    return [(kind, field) for kind, field in map(str.split, _FIELDS[name].split(", "))]


def _long(name: str) -> str:
    return name.replace("/", "/msg/")


def _description(name: str) -> dict[str, Any]:
    def typed(kind: str) -> dict[str, Any]:
        number = _NESTED if "/" in kind else _TYPE_IDS[kind.removesuffix("[]")] + _SEQUENCE * kind.endswith("[]")
        nested = _long(kind) if "/" in kind else ""
        return {"type_id": number, "capacity": 0, "string_capacity": 0, "nested_type_name": nested}

    return {"type_name": _long(name), "fields": [{"name": field, "type": typed(kind)} for kind, field in _fields(name)]}


def _text(name: str) -> str:
    members = [member for _, field in _fields(name) for member in ENUMS.get(field, ())]
    constants = [f"uint8 {member.name}={member.value}" for member in members]
    return "".join(f"{line}\n" for line in [*constants, *map(" ".join, _fields(name))])


@dataclass(frozen=True, eq=False)
class Kind:
    """One of the rig's topics: its name within the namespace, its message, and the class that holds one."""

    topic: str
    message: str
    holder: type

    @property
    def type(self) -> str:
        """The name of the ROS type."""
        return f"tank_control/msg/{self.message}"

    @property
    def fields(self) -> list[tuple[str, str]]:
        """Each field's type and name, in order."""
        return _fields(f"tank_control/{self.message}")

    @property
    def _nested(self) -> list[str]:
        return [HEADER, "builtin_interfaces/Time"] if self.fields[0][0] == HEADER else []

    @property
    def definition(self) -> str:
        """The message and those within it, in the `ros2msg` encoding."""
        nested = (f"{'=' * 80}\nMSG: {name}\n{_text(name)}" for name in self._nested)
        return "".join([_text(f"tank_control/{self.message}"), *nested])

    @property
    def hash(self) -> str:
        """The RIHS01 hash, by which ROS tells whether two types are the same."""
        return _hash(f"tank_control/{self.message}", *sorted(self._nested))


@cache
def _hash(name: str, *nested: str) -> str:
    whole = {"type_description": _description(name), "referenced_type_descriptions": [*map(_description, nested)]}
    return f"RIHS01_{hashlib.sha256(json.dumps(whole).encode()).hexdigest()}"


MEASUREMENT = Kind("measurement", "Measurement", signals.Measurement)
ESTIMATE = Kind("estimate", "Estimate", signals.Estimate)
REFERENCE = Kind("reference", "Reference", signals.Reference)
COMMAND = Kind("command", "Command", signals.Command)
TRUE_STATE = Kind("true_state", "TrueState", signals.TrueState)
SETPOINT = Kind("setpoint", "Setpoint", Setpoint)
SETTINGS = Kind("settings", "Settings", Announcement)
KINDS = (MEASUREMENT, ESTIMATE, REFERENCE, COMMAND, TRUE_STATE, SETPOINT, SETTINGS)
