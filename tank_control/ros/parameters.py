"""An experiment's settings as described ROS parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import getitem
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from tank_control.errors import InputError, suggest
from tank_control.experiments.catalogue import Row, rows_of
from tank_control.experiments.experiment import AUTO, REGISTRIES, ExperimentFile
from tank_control.ros.values import from_parameter, to_parameter
from tank_control.settings import Settings

ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")
# One parameter file may serve all the nodes of a rig, so each lets the others' options pass.
_OPTIONS = ("experiment", "wait_for", "stop_marker", "speed", "autostart", "folder", "record", "restarted")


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


def split_overrides(node: Node, options: Mapping[str, Option]) -> tuple[dict[str, Any], dict[str, Any]]:
    """What a node was started with: its options, and the changes to its experiment."""
    chosen, changes = {name: option.default for name, option in options.items()}, {}
    for key, parameter in dict(node.get_parameters_by_prefix("")).items():
        section = key.partition(".")[0]
        if section in ROS_OWN:
            continue
        node.undeclare_parameter(key)
        if key in options:
            chosen[key] = parameter.value
        elif section in ExperimentFile.fields():
            changes[key] = read_setting(parameter)
        elif key not in _OPTIONS:
            mend = suggest(section, [*ExperimentFile.fields(), *options])
            if mend.startswith("Did"):
                raise InputError(f"is not a known parameter. {mend}", key=key)
            node.get_logger().warning(f"The parameter {key} is not a setting, and is ignored.")
    return chosen, changes


def read_setting(parameter: Parameter) -> Any:
    """The setting in a parameter."""
    try:
        return from_parameter(parameter.value)
    except InputError as error:
        raise error.within(key=parameter.name) from None


def describe_row(row: Row, value: Any, *, read_only: bool = False) -> Described:
    """One setting."""
    return Described(to_parameter(value), row.description, row.terms, read_only)


def describe_section(section: str, settings: Settings, fixed: Any = ()) -> dict[str, Described]:
    """Each setting of one section by dotted key. The keys that are `in fixed` cannot change."""
    values = settings.as_dict()
    return {
        f"{section}.{row.key}": describe_row(
            row, reduce(getitem, row.key.split("."), values), read_only=row.key in fixed
        )
        for row in rows_of(type(settings))
    }


def describe_type(section: str, name: str) -> dict[str, Described]:
    """The `type` of the estimator, controller or reference."""
    choices = (*[AUTO] * (section == "estimator"), *REGISTRIES[section].names)
    text = f"The kind of {section}. A new one starts with its own default settings."
    return {f"{section}.type": Described(to_parameter(name), text, ", ".join(choices))}


def show(node: Node, wanted: Mapping[str, Described], shown: Mapping[str, Described]) -> None:
    """Make the node's parameters those that are `wanted`, given those that were `shown` before."""
    kept = {key for key in shown if key in wanted and _descriptor(shown[key]) == _descriptor(wanted[key])}
    for key in shown.keys() - kept:
        node.undeclare_parameter(key)
    if new := [(key, wanted[key].value, _descriptor(wanted[key])) for key in wanted if key not in kept]:
        node.declare_parameters("", new, ignore_override=True)
    if changed := [Parameter(key, value=wanted[key].value) for key in kept if wanted[key].value != shown[key].value]:
        Node.set_parameters_atomically(node, changed)


def show_fixed(node: Node, options: Mapping[str, Option], chosen: Mapping[str, Any]) -> None:
    """Declare the options of a node that has no settings, as read-only parameters."""
    show(node, {name: Described(chosen[name], option.description, "", True) for name, option in options.items()}, {})


def _descriptor(parameter: Described) -> ParameterDescriptor:
    # Dynamic typing lets one setting take 2, 2.0, "2 cm" and [2.0, 3.0].
    return ParameterDescriptor(
        description=parameter.description,
        additional_constraints=parameter.constraints,
        read_only=parameter.read_only,
        dynamic_typing=True,
    )
