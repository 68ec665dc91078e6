"""What a running rig is made of: its nodes' names, its namespace and its speed."""

import math
import re

from tank_control.errors import InputError

PLANTS = ("simulator", "hardware")
COMPUTING = ("estimator", "controller", "reference")
REPLAY_NAMESPACE = "replay"

_WORD = "[A-Za-z_][A-Za-z0-9_]*"
_LONGEST_NAMESPACE = 150  # leaves room for the longest service name within DDS's 255 characters


def is_for_replay(namespace: str) -> bool:
    """Whether an absolute namespace is kept for playing bags, so that no hardware may run in it."""
    return namespace.split("/")[1] == REPLAY_NAMESPACE


def check_namespace(name: str) -> str:
    """A rig's name as an absolute namespace."""
    words = name.strip("/")
    if words and (not re.fullmatch(f"{_WORD}(/{_WORD})*", words) or len(words) > _LONGEST_NAMESPACE):
        mended = re.sub(r"^(?=\d)", "rig", re.sub(r"\W+", "_", words[:40], flags=re.ASCII))
        raise InputError(
            f'"{name[:200]}" cannot be a ROS namespace, which has at most {_LONGEST_NAMESPACE} letters, digits and '
            f'underscores, and no digit first. Try "{mended}".'
        )
    return f"/{words}"


def read_speed(speed: object) -> float:
    """A multiple of real time; infinite for "max"."""
    text = str(speed).strip().lower()
    try:
        number = float(text.removesuffix("x"))
    except ValueError:
        number = math.nan
    if text != "max" and not 1e-3 <= number <= 1e6:
        raise InputError(f'is {str(speed)[:80]!r}, but must be a number from 0.001 to 1000000, or "max".', key="speed")
    return math.inf if text == "max" else number
