"""How far ROS looks for other nodes."""

import os

_RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
_PLACES = {"LOCALHOST": "on this machine only", "SUBNET": "on the subnet", "OFF": "in this process only"}


def choose_range(lab: bool) -> str:
    """Keep to this machine, unless the user chose a range or works on a lab. Returns a sentence that says where.

    Call it before ROS starts.
    """
    if not os.environ.get(_RANGE):
        os.environ[_RANGE] = "SUBNET" if lab else "LOCALHOST"
    place = _PLACES.get(os.environ[_RANGE], "as far as the middleware is set to")
    if "zenoh" in os.environ.get("RMW_IMPLEMENTATION", ""):
        place = "as far as the Zenoh router reaches, which ignores the range"
    elif peers := os.environ.get("ROS_STATIC_PEERS"):
        place = f"{place.removesuffix(' only')} and on {peers}"
    return f"Looking {place} ({_RANGE}={os.environ[_RANGE]}), in ROS domain {os.environ.get('ROS_DOMAIN_ID') or 0}."
