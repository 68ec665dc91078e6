"""Which distribution of ROS 2 this is, and what follows from that. It imports no ROS, since an old one would fail."""

import os
from functools import cache
from importlib import metadata

from tank_control.errors import RunError
from tank_control.files.shipped import shipped_folder

_JAZZY = 7  # the major version of its rclpy
_KILTED = 9
_TOO_OLD = ("ardent", "bouncy", "crystal", "dashing", "eloquent", "foxy", "galactic", "humble", "iron")
_FAST_DDS_2_VARIABLE = "FASTRTPS_DEFAULT_PROFILES_FILE"
_FAST_DDS_3_VARIABLE = "FASTDDS_DEFAULT_PROFILES_FILE"


@cache
def _rclpy_major() -> int | None:
    """From the metadata of a wheel or of a vendor's package, if there is any."""
    for name in ("ros-rclpy", "rclpy"):
        try:
            return int(metadata.version(name).partition(".")[0])
        except (metadata.PackageNotFoundError, ValueError):
            continue
    return None


def refuse_old_ros() -> None:
    """Raise `RunError` under a distribution before Jazzy."""
    name = os.environ.get("ROS_DISTRO", "").lower()
    major = _rclpy_major()
    if name in _TOO_OLD or (major is not None and major < _JAZZY):
        found = f"ROS 2 {name.capitalize()}" if name in _TOO_OLD else f"rclpy {major}"
        raise RunError(f"{found} is too old: the nodes of tank_control need ROS 2 Jazzy, Kilted or later.")


def choose_dds_profile() -> None:
    """Point Fast DDS at our profile, unless the user has one. Fast DDS 3, from Kilted on, spells it differently."""
    if os.environ.get(_FAST_DDS_2_VARIABLE) or os.environ.get(_FAST_DDS_3_VARIABLE):
        return
    if (major := _rclpy_major()) is not None:
        has_fast_dds_3 = major >= _KILTED
    else:
        has_fast_dds_3 = os.environ.get("ROS_DISTRO", "jazzy") != "jazzy"
    if has_fast_dds_3:
        os.environ[_FAST_DDS_3_VARIABLE] = str(shipped_folder() / "fastdds3.xml")
    else:
        os.environ[_FAST_DDS_2_VARIABLE] = str(shipped_folder() / "fastdds.xml")
