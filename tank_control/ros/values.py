"""Settings as the values of ROS parameters. What no parameter type can hold is one string with YAML in it."""

import json
import re
from array import array
from typing import Any

from tank_control.errors import InputError
from tank_control.files.documents import parse_yaml
from tank_control.settings import plain

ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")
"""The first words of the parameters that are ROS's, and no settings."""

_EXPONENT_FORM = re.compile(r"-?\d+e[-+]\d+")


def to_parameter(value: Any) -> Any:
    """The parameter value that `from_parameter` reads as `value`. A setting that is left open is ""."""
    value = plain(value)
    if value is None:
        return ""
    if isinstance(value, (bool, float)) or _is_integer(value) or (isinstance(value, str) and _reads_as_itself(value)):
        return value
    if isinstance(value, list) and value:
        if all(map(_is_integer, value)):
            return value
        if all(isinstance(item, float) or _is_integer(item) for item in value):
            return [float(item) for item in value]
    return json.dumps(value, ensure_ascii=False)  # which is YAML too, and is written a hundred times faster


def from_parameter(value: Any) -> Any:
    """The setting that a parameter's value stands for. Raises `InputError` for a string that is not YAML."""
    if isinstance(value, str):
        return parse_yaml(value)
    if isinstance(value, (list, array, tuple)):
        # `ros2 param load` takes a number such as 1e-06 for a word.
        return [float(item) if isinstance(item, str) and _EXPONENT_FORM.fullmatch(item) else item for item in value]
    return value


def _is_integer(value: Any) -> bool:
    return type(value) is int and abs(value) < 2**63


def _reads_as_itself(text: str) -> bool:
    if text.isidentifier():  # the usual case, at a thousandth of the parser's cost
        return text.lower() not in ("true", "false", "null")
    try:
        return bool(parse_yaml(text) == text)
    except InputError:
        return False
