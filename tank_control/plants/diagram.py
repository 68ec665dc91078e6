"""What a picture of a rig shows: its parts and how they are joined, with no coordinates.

Each kind of rig describes itself in these terms, and the dashboard draws any such description. A part names a vessel
by the index of its state, an input by its index, and what passes through it by a key of `Rig.flows`.
"""

from dataclasses import dataclass
from typing import Literal

STRAIGHT = ((0.0, 1.0), (1.0, 1.0))
"""The outline of a vessel with upright walls."""


@dataclass(frozen=True)
class Vessel:
    """Shows one state: as water in a tank, on a thermometer, or on a plain gauge."""

    look: Literal["tank", "thermometer", "gauge"]
    bottom: float  # the state's value at the lower end
    top: float
    outline: tuple[tuple[float, float], ...] = STRAIGHT  # (height, width) from the bottom up, each from 0 to 1
    inflow: float = 0.0  # a constant supply
    spills_to: tuple[int, ...] = ()


@dataclass(frozen=True)
class Drain:
    """Leads down from a vessel into another or, with no `target`, out of the picture."""

    source: int
    target: int | None
    flow: str
    valve: int | None = None  # the input that opens it


@dataclass(frozen=True)
class Link:
    """Joins two vessels side by side. A positive flow goes from the first to the second."""

    ends: tuple[int, int]
    flow: str
    level: float | None = None  # the states' value at which it joins them; by default the bottom
    valve: int | None = None


@dataclass(frozen=True)
class Actuator:
    """A pump, a cooler, a heater or a plain input, and the vessels that it acts on."""

    input: int
    targets: tuple[int, ...]
    flow: str | None = None
    source: int | None = None  # the vessel that it draws from


@dataclass(frozen=True)
class Leak:
    """What a disturbance is called, and which way a positive one goes."""

    title: str
    sign: float  # of the inflow


@dataclass(frozen=True)
class Diagram:
    """A whole rig. The vessels are in the order of the states; any further states are not drawn."""

    vessels: tuple[Vessel, ...]
    actuators: tuple[Actuator, ...]
    leak: Leak
    drains: tuple[Drain, ...] = ()
    links: tuple[Link, ...] = ()
    captions: tuple[str, ...] = ()  # lines of text under the picture
