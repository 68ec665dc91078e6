"""An experiment's settings as described ROS parameters."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import getitem
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from tank_control.errors import InputError, suggest
from tank_control.experiments.catalogue import Row, rows_of
from tank_control.experiments.experiment import AUTO, REGISTRIES, ExperimentFile
from tank_control.ros.values import ROS_OWN, from_parameter, to_parameter
from tank_control.settings import Settings, plain

# One parameter file may serve all the nodes of a rig, so each lets the others' options pass.
_PLANT_OPTIONS = ("experiment", "wait_for", "stop_marker", "speed", "autostart", "publish_clock")
_RECORDER_OPTIONS = ("folder", "record", "restarted")
_LARGEST_INTEGER = 2**31 - 1  # where a range is open; rqt's sliders hold no more


@dataclass(frozen=True)
class Option:
    """A parameter of the node itself, as opposed to a setting of the experiment. Its value is taken as it is."""

    default: Any
    description: str
    live: bool = False


@dataclass(frozen=True)
class Described:
    """What one parameter shows."""

    value: Any
    description: str
    constraints: str = ""
    read_only: bool = False
    bounds: tuple[tuple[str, float], ...] = ()  # as in `Quantity`
    per_signal: bool = False  # one number stands for a list of equal ones


def split_overrides(node: Node, options: Mapping[str, Option]) -> tuple[dict[str, Any], dict[str, Any]]:
    """What a node was started with: its options, and the changes to its experiment."""
    chosen = {name: option.default for name, option in options.items()}
    changes = {}
    for key, parameter in dict(node.get_parameters_by_prefix("")).items():
        section = key.partition(".")[0]
        if section in ROS_OWN:
            continue
        node.undeclare_parameter(key)
        if key in options:
            if isinstance(options[key].default, bool) and not isinstance(parameter.value, bool):
                raise InputError(f"is {parameter.value!r}, but must be true or false.", key=key)
            chosen[key] = parameter.value
        elif section in ExperimentFile.fields():
            changes[key] = read_setting(parameter)
        elif key not in (*_PLANT_OPTIONS, *_RECORDER_OPTIONS):
            fix = suggest(section, [*ExperimentFile.fields(), *options])
            if fix.startswith("Did"):
                raise InputError(f"is not a known parameter. {fix}", key=key)
            node.get_logger().warning(f"The parameter {key} is not a setting, and is ignored.")
    return chosen, changes


def read_setting(parameter: Parameter) -> Any:
    """The setting in a parameter."""
    try:
        return from_parameter(parameter.value)
    except InputError as error:
        raise error.within(key=parameter.name) from None


def describe_row(key: str, row: Row, value: Any, *, read_only: bool = False) -> dict[str, Described]:
    """One setting. A mapping is a parameter for each entry: `ros2 param load` crashes on a string that holds one."""
    value = plain(value)
    if isinstance(value, dict) and value:
        return {
            name: Described(to_parameter(entry), f"A part of {key}. {row.description}", read_only=read_only)
            for name, entry in _entries(key, value).items()
        }
    described = Described(to_parameter(None if value == {} else value), row.description, row.terms, read_only)
    if row.quantity is not None:
        described = replace(described, bounds=row.quantity.bounds, per_signal=row.quantity.per is not None)
    return {key: described}


def _entries(key: str, value: Any) -> dict[str, Any]:
    """What nested mappings hold, by dotted key. A name with a dot in it cannot be written so, and is left out."""
    if not isinstance(value, dict):
        return {key: value}
    entries: dict[str, Any] = {}
    for name, entry in value.items():
        if "." not in str(name):
            entries |= _entries(f"{key}.{name}", entry)
    return entries


def describe_section(section: str, settings: Settings) -> dict[str, Described]:
    """Each setting of one section, by dotted key."""
    values = settings.as_dict()
    described: dict[str, Described] = {}
    for row in rows_of(type(settings)):
        described |= describe_row(f"{section}.{row.key}", row, reduce(getitem, row.key.split("."), values))
    return described


def describe_type(section: str, name: str) -> dict[str, Described]:
    """The `type` of the estimator, controller or reference."""
    choices = list(REGISTRIES[section].names)
    if section == "estimator":
        choices.insert(0, AUTO)
    text = f"The kind of {section}. A new one starts with its own default settings."
    return {f"{section}.type": Described(to_parameter(name), text, ", ".join(choices))}


def show(node: Node, wanted: Mapping[str, Described], shown: Mapping[str, Described]) -> dict[str, Described]:
    """Make the node's parameters those that are `wanted`, given those `shown` before. Returns what it shows now."""
    now = {key: _in_type_of(shown.get(key), parameter) for key, parameter in wanted.items()}
    differing = {key for key, parameter in now.items() if parameter != shown.get(key)}
    new = [key for key in now if key in differing and not _same_descriptor(now[key], shown.get(key))]
    for key in shown:
        if key not in now or key in new:
            node.undeclare_parameter(key)
    if new:
        node.declare_parameters("", [(key, now[key].value, _descriptor(now[key])) for key in new], ignore_override=True)
    if changed := [Parameter(key, value=now[key].value) for key in differing.difference(new)]:
        Node.set_parameters_atomically(node, changed)
    return now


def show_fixed(node: Node, options: Mapping[str, Option], chosen: Mapping[str, Any]) -> None:
    """Declare the options of a node that has no settings, as read-only parameters."""
    described = {name: Described(chosen[name], option.description, read_only=True) for name, option in options.items()}
    show(node, described, {})


def _in_type_of(old: Described | None, new: Described) -> Described:
    """A parameter keeps its type wherever that can hold the new value, since tools such as rqt rely on it."""
    if old is None or not new.per_signal or type(new.value) is not float:
        return new
    if isinstance(old.value, list):
        return replace(new, value=[new.value] * len(old.value))
    return new


def _same_descriptor(new: Described, old: Described | None) -> bool:
    return old is not None and _descriptor(new) == _descriptor(old)


def _descriptor(parameter: Described) -> ParameterDescriptor:
    value = parameter.value
    descriptor = ParameterDescriptor(
        type=Parameter.Type.from_parameter_value(value).value,
        description=parameter.description,
        additional_constraints=parameter.constraints,
        read_only=parameter.read_only,
        dynamic_typing=value == "",  # a setting that is left open has no type yet
    )
    number = value[0] if isinstance(value, list) and value else value
    if parameter.bounds and type(number) in (int, float):
        low, high = _range(parameter.bounds, number)
        if type(number) is int and low <= number <= high:
            descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high), step=1)]
        elif low <= number <= high:  # a derived value need not be, and rclpy would then refuse it
            descriptor.floating_point_range = [FloatingPointRange(from_value=float(low), to_value=float(high))]
    return descriptor


def _range(bounds: tuple[tuple[str, float], ...], number: float) -> tuple[float, float]:
    """ROS's ranges include their ends. For a real number, only the constraint in words says if one is excluded."""
    is_integer = type(number) is int
    high = _LARGEST_INTEGER if is_integer else sys.float_info.max
    low = -high
    for comparison, bound in bounds:
        margin = 1 if is_integer and comparison in ("gt", "lt") else 0
        if comparison in ("gt", "ge"):
            low = bound + margin
        else:
            high = bound - margin
    return low, high
