"""Which nodes take a setting while they run."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from tank_control.errors import InputError, suggest
from tank_control.experiments.deployment import AUTO, COMPUTING, PLANTS

OWNERS = {
    **{section: (section,) for section in COMPUTING},
    "rig": COMPUTING,  # the model and its limits; the plant keeps guarding the rig that it started with
    "safety": PLANTS,
    "safety.timeout": (*PLANTS, "controller"),
    "simulation": ("simulator",),
    "speed": ("simulator",),
    "hardware": ("hardware",),
}


def owners_of(key: str) -> tuple[str, ...]:
    """The kinds of node that take a dotted key; none if it is unknown or can never change."""
    return OWNERS.get(key) or OWNERS.get(key.partition(".")[0], ())


def route(changes: Mapping[str, Any], plant: str) -> dict[str, dict[str, Any]]:
    """`changes` by the node that takes them, in the order in which to ask the nodes.

    `plant` is the rig's kind of plant. The key `setpoint` stands for a constant reference.
    """
    shares: dict[str, dict[str, Any]] = defaultdict(dict)
    for key, value in changes.items():
        if key == "setpoint":
            shares["reference"] |= {"reference.type": "constant", "reference.value": value}
        else:
            for node in _takers(key, plant):
                shares[node][key] = value
    # The controller is the likeliest to refuse, and then nothing should have changed. But it judges a new type by the
    # running estimator, so one that is to follow it must do so first.
    first = ["estimator", "controller"] if changes.get("estimator.type") == AUTO else ["controller"]
    return {node: shares[node] for node in (*first, *shares) if node in shares}


def _takers(key: str, plant: str) -> list[str]:
    if key in ("period", "duration", "experiment"):
        raise InputError("cannot change while the loop runs. Start it again with the new value.", key=key)
    owners = owners_of(key)
    if not owners:
        sections = ["setpoint", *(name for name in OWNERS if "." not in name)]
        raise InputError(f"is not a setting. {suggest(key.partition('.')[0], sections)}", key=key)
    takers = [node for node in owners if node == plant or node not in PLANTS]
    if not takers:
        raise InputError(f"is for the {owners[0]}, but this rig's plant is the {plant}.", key=key)
    return takers
