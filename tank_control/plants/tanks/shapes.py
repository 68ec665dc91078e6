"""The `shape` of a tank in a rig file."""

import math
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from pydantic import model_validator

from tank_control.errors import InputError
from tank_control.settings import Settings, setting

MAX_POINTS = 200
_LARGEST = 1e6
_SIZES = {
    "cone": ("bottom_diameter", "top_diameter"),
    "sphere": ("diameter",),
    "horizontal_cylinder": ("diameter", "length"),
    "table": ("levels", "areas"),
}


def check_points(first: list[float], second: list[float], keys: tuple[str, str]) -> None:
    """Refuse two lists that are not the points of a function of the `first`."""
    if not 2 <= len(first) <= MAX_POINTS:
        raise InputError(f"has {len(first)} values, but must have 2 to {MAX_POINTS}.", key=keys[0])
    if len(second) != len(first):
        cause = f"has {len(second)} values, but there are {len(first)} {keys[0]}. Give one for each."
        raise InputError(cause, key=keys[1])
    for before, after in pairwise(first):
        if after <= before:
            raise InputError(
                f"must rise, but {after:g} follows {before:g}. Sort them, and give each once.", key=keys[0]
            )


class Shape(Settings):
    """The cross-section of a tank at each level."""

    type: Literal["cone", "sphere", "horizontal_cylinder", "table"] = setting(..., "The kind of shape.")
    bottom_diameter: float | None = setting(None, "Of a cone, at level 0. It may be 0.", unit="m", ge=0, le=_LARGEST)
    top_diameter: float | None = setting(None, "Of a cone, at the tank's height.", unit="m", ge=1e-6, le=_LARGEST)
    diameter: float | None = setting(None, "Of a sphere or a horizontal cylinder.", unit="m", ge=1e-6, le=_LARGEST)
    length: float | None = setting(None, "Of a horizontal cylinder.", unit="m", ge=1e-6, le=_LARGEST)
    levels: list[float] | None = setting(None, "Of a table: rising, from 0 to the height.", unit="m", ge=0, le=_LARGEST)
    areas: list[float] | None = setting(
        None, "Of a table: the area at each level, and linear between.", unit="m^2", ge=0, le=_LARGEST
    )

    @model_validator(mode="after")
    def _has_its_sizes(self) -> "Shape":
        wanted = _SIZES[self.type]
        for key, value in self.as_dict().items():
            if key in wanted and value is None:
                raise InputError(f"is missing. A {self.type} needs {' and '.join(wanted)}.", key=key)
            if key not in (*wanted, "type") and value is not None:
                raise InputError(f"does not belong to a {self.type}, which has {' and '.join(wanted)}.", key=key)
        if self.levels is not None and self.areas is not None:
            check_points(self.levels, self.areas, ("levels", "areas"))
            if self.levels[0] != 0:
                raise InputError(f"starts at {self.levels[0]:g} m. Add the area at level 0.", key="levels")
            if max(self.areas) < 1e-9 or 0 in self.areas[1:-1]:
                raise InputError("may be zero only at the bottom or the top. Give the others a size.", key="areas")
        return self

    def sizes(self) -> dict[tuple[str | int, ...], float]:
        """Its numbers by their keys, in the order in which its geometry takes them."""
        sizes: dict[tuple[str | int, ...], float] = {}
        for key in _SIZES[self.type]:
            value = getattr(self, key)
            sizes |= {(key, at): each for at, each in enumerate(value)} if isinstance(value, list) else {(key,): value}
        return sizes

    def check_height(self, height: float) -> None:
        """Refuse a tank that is higher than its shape."""
        top = self.levels[-1] if self.levels else self.diameter
        if top is not None and height > top * (1 + 1e-12):
            raise InputError(f"is {height:g} m, but the {self.type} ends at {top:g} m. Lower it.", key="height")

    def widest(self) -> float:
        """The largest cross-section, in m^2."""
        if self.areas:
            return max(self.areas)
        if self.length and self.diameter:
            return self.length * self.diameter
        return math.pi / 4 * max(self.sizes().values()) ** 2


def widened(shape: dict[str, Any], factor: float) -> dict[str, Any]:
    """A shape, as a file gives it, with every cross-section multiplied by `factor`. A sphere becomes a table."""
    if shape["type"] == "cone":
        return shape | {key: shape[key] * math.sqrt(factor) for key in _SIZES["cone"]}
    if shape["type"] == "horizontal_cylinder":
        return shape | {"length": shape["length"] * factor}
    if shape["type"] == "sphere":
        levels = shape["diameter"] * np.sin(np.linspace(0, math.pi / 2, MAX_POINTS)) ** 2
        areas = math.pi * levels * (shape["diameter"] - levels)
        shape = {"type": "table", "levels": levels.tolist(), "areas": areas.tolist()}
    return shape | {"areas": [area * factor for area in shape["areas"]]}
