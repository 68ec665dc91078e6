"""A bag's `metadata.yaml`, at version 8, which every ROS 2 from Jazzy on reads."""

import io
import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from tank_control.errors import InputError
from tank_control.files.documents import parse_yaml
from tank_control.files.text import read_text
from tank_control.recording.bags.entries import Topic

NAME = "metadata.yaml"
_ROOT = "rosbag2_bagfile_information"
_FOREVER = {"sec": 9223372036, "nsec": 854775807}
# Version 9 spells the policies out. Version 8 has the numbers of rmw.
_POLICIES = {
    "history": {"system_default": 0, "keep_last": 1, "keep_all": 2, "unknown": 3},
    "reliability": {"system_default": 0, "reliable": 1, "best_effort": 2, "unknown": 3},
    "durability": {"system_default": 0, "transient_local": 1, "volatile": 2, "unknown": 3},
    "liveliness": {"system_default": 0, "automatic": 1, "manual_by_topic": 3, "unknown": 4},
}


@dataclass
class Part:
    """One data file: its name, how many messages it has, and the times of the first and last, in ns."""

    name: str
    count: int = 0
    start: int = 0
    end: int = 0


def _dump(document: Any) -> str:
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style = False
    yaml.width = 2**20
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.representer.ignore_aliases = lambda _: True
    text = io.StringIO()
    yaml.dump(document, text)
    return text.getvalue()


def offered_qos(*, latched: bool, depth: int) -> str:
    """The profile of a reliable publisher."""
    profile = {
        "history": _POLICIES["history"]["keep_last"],
        "depth": depth,
        "reliability": _POLICIES["reliability"]["reliable"],
        "durability": _POLICIES["durability"]["transient_local" if latched else "volatile"],
        "deadline": _FOREVER,
        "lifespan": _FOREVER,
        "liveliness": _POLICIES["liveliness"]["automatic"],
        "liveliness_lease_duration": _FOREVER,
        "avoid_ros_namespace_conventions": False,
    }
    return _dump([profile]).strip()


def at_version_8(qos: str) -> str:
    """Profiles of any version. Those that cannot be read become none, for which a player takes its default."""
    if "&" in qos:  # an alias can make a short text expand beyond any limit
        return ""
    try:
        profiles = YAML(typ="safe", pure=True).load(qos)
        for profile in profiles:
            for policy, numbers in _POLICIES.items():
                profile[policy] = numbers.get(profile[policy], profile[policy])
    except (YAMLError, TypeError, KeyError, RecursionError):
        return ""
    return _dump(profiles).strip() if profiles else ""


def describe(parts: list[Part], counts: Counter[Topic]) -> dict[str, Any]:
    """What `ros2 bag info` shows."""

    def span(parts: list[Part]) -> dict[str, Any]:
        filled = [part for part in parts if part.count] or [Part("")]
        start = min(part.start for part in filled)
        end = max(part.end for part in filled)
        return {
            "starting_time": {"nanoseconds_since_epoch": start},
            "duration": {"nanoseconds": end - start},
            "message_count": sum(part.count for part in parts),
        }

    def about(topic: Topic) -> dict[str, str]:
        return {
            "name": topic.name,
            "type": topic.type,
            "serialization_format": topic.serialization,
            "offered_qos_profiles": topic.qos,
            "type_description_hash": topic.hash,
        }

    return {
        "version": 8,
        "storage_identifier": "mcap",
        **span(parts),
        "topics_with_message_count": [
            {"topic_metadata": about(topic), "message_count": count} for topic, count in counts.items()
        ],
        "compression_format": "",
        "compression_mode": "",
        "relative_file_paths": [part.name for part in parts],
        "files": [{"path": part.name, **span([part])} for part in parts],
        "custom_data": {"tank_control_format": "1"},
        "ros_distro": os.environ.get("ROS_DISTRO") or "jazzy",
    }


def as_text(description: dict[str, Any], *, whole_file: bool) -> str:
    """The YAML of `metadata.yaml`, or of its copy within a data file, which lacks the top key."""
    return _dump({_ROOT: description} if whole_file else description)


def promised(folder: Path) -> tuple[list[str], int]:
    """The names of the files and the number of messages that the folder should have, as far as it says."""
    if not (folder / NAME).is_file():
        return [], 0
    try:
        description = parse_yaml(read_text(folder / NAME, limit=2**22))[_ROOT]
        names = [str(path).replace("\\", "/").rpartition("/")[2] for path in description["relative_file_paths"]]
        return names, int(description["message_count"])
    except (InputError, KeyError, TypeError, ValueError, OverflowError):
        return [], 0
