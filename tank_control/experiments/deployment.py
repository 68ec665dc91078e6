"""What a running rig is made of: its nodes and their topics, its namespace and its speed."""

import math
import re
from dataclasses import dataclass

from tank_control.errors import InputError


@dataclass(frozen=True)
class StageTopics:
    """The topics that one computing node subscribes to, and the one that it publishes."""

    inputs: tuple[str, ...]
    output: str


STAGES = {
    "estimator": StageTopics(inputs=("measurement",), output="estimate"),
    "controller": StageTopics(inputs=("estimate", "reference"), output="command"),
    "reference": StageTopics(inputs=("measurement",), output="reference"),
}
"""The computing nodes by name, which is also the name of each one's section in an experiment."""

COMPUTING = tuple(STAGES)
AUTO = "auto"  # the estimator that the controller needs
PLANTS = ("simulator", "hardware")
REPLAY_NAMESPACE = "replay"
SLOWEST = 1e-3  # of a simulator, as a multiple of real time
FASTEST = 1e6

_WORD = "[A-Za-z_][A-Za-z0-9_]*"
_LONGEST_NAMESPACE = 150  # leaves room for the longest service name within DDS's 255 characters


def is_for_replay(namespace: str) -> bool:
    """Whether an absolute namespace is kept for playing bags, so that no hardware may run in it."""
    return namespace.split("/")[1] == REPLAY_NAMESPACE


def within(namespace: str, name: str) -> str:
    """The full name of a node, topic or service in an absolute namespace."""
    return f"{namespace.rstrip('/')}/{name}"


def check_namespace(name: str) -> str:
    """A rig's name as an absolute namespace."""
    words = name.strip("/")
    if words and (not re.fullmatch(f"{_WORD}(/{_WORD})*", words) or len(words) > _LONGEST_NAMESPACE):
        suggestion = re.sub(r"\W+", "_", words[:40], flags=re.ASCII)
        if suggestion[0].isdigit():
            suggestion = f"rig{suggestion}"
        raise InputError(
            f'"{name[:200]}" cannot be a ROS namespace, which has at most {_LONGEST_NAMESPACE} letters, digits and '
            f'underscores, and no digit first. Try "{suggestion}".'
        )
    return f"/{words}"


def read_speed(speed: object) -> float:
    """A multiple of real time; infinite for "max"."""
    text = str(speed).strip().lower()
    if text == "max":
        return math.inf
    try:
        number = float(text.removesuffix("x"))
    except ValueError:
        number = math.nan
    if not SLOWEST <= number <= FASTEST:
        raise InputError(f'is {str(speed)[:80]!r}, but must be a number from 0.001 to 1000000, or "max".', key="speed")
    return number
