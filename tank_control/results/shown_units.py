"""The units in which people are shown levels and errors: in text, in plots and on the page."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tank_control.plants.rig import Rig

Scale = tuple[float, str]
"""What a number in SI units is multiplied by, and the unit that it then has."""


def error_scale(unit: str) -> Scale:
    """For an error in `unit`, which is m or K."""
    return (1e3, "mm") if unit == "m" else (1.0, unit)


def level_scale(rig: "Rig") -> Scale:
    """For a level or a temperature."""
    if rig.unit("level") != "m":
        return 1.0, "°C"
    return (100.0, "cm") if rig.span.max() < 1 else (1.0, "m")


def difference_scale(rig: "Rig") -> Scale:
    """For a difference of two of those."""
    return level_scale(rig) if rig.unit("level") == "m" else (1.0, rig.unit("difference"))


def level_label(rig: "Rig") -> str:
    """The name of an axis of levels."""
    return f"{'Level' if rig.unit('level') == 'm' else 'Temperature'} ({level_scale(rig)[1]})"
