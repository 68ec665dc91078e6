"""Between the level in a shaped tank, its cross-section and its volume, on symbols."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from itertools import pairwise

import casadi

from tank_control.plants.model.symbols import Scalar, Vector, column, ramp, scalars, where, within

THIN = 2e-5
"""Of a tank's height. Laws that are infinitely steep at its bottom or top are made straight within this distance."""
_NEWTON_STEPS = 4  # reach the last bit from the start that is used


class Geometry(ABC):
    """A tank of `height`. `sizes` are in the order of its shape's `sizes`, and `scale` multiplies every area."""

    def __init__(self, sizes: Vector, height: Scalar, scale: Scalar) -> None:
        self._sizes = sizes
        self._height = height
        self._scale = scale
        self._low = THIN * height
        self._high = height - self._low

    @abstractmethod
    def _area(self, level: Scalar) -> Scalar: ...

    @abstractmethod
    def _volume(self, level: Scalar) -> Scalar: ...

    @abstractmethod
    def _level(self, volume: Scalar) -> Scalar: ...

    def area(self, level: Scalar) -> Scalar:
        """The cross-section, which is never zero."""
        return self._scale * self._area(within(level, self._low, self._high))

    @cached_property
    def _end_slopes(self) -> tuple[Scalar, Scalar]:
        """The mean areas of the thin layers at the bottom and at the top."""
        bottom = self._volume(self._low) / self._low
        top = (self._volume(self._height) - self._volume(self._high)) / self._low
        return bottom, top

    def volume(self, level: Scalar) -> Scalar:
        """What the tank holds at `level`."""
        bottom, top = self._end_slopes
        inner = within(level, self._low, self._high)
        return self._scale * (self._volume(inner) + where(level < inner, bottom, top) * (level - inner))

    def level(self, volume: Scalar) -> Scalar:
        """The inverse of `volume`, between 0 and the height."""
        bottom, top = self._end_slopes
        unscaled = volume / self._scale
        inner = within(unscaled, self._volume(self._low), self._volume(self._high))
        level = where(unscaled < inner, unscaled / bottom, self._level(inner) + (unscaled - inner) / top)
        return where(volume > self.volume(self._height), self._height, within(level, 0.0, self._height))


class Cone(Geometry):
    """Sizes: the diameters at the bottom and at the top."""

    def _radius(self, level: Scalar) -> Scalar:
        bottom, top = self._sizes
        return (bottom + (top - bottom) * level / self._height) / 2

    def _mean_area(self, radius: Scalar) -> Scalar:
        bottom = self._sizes[0] / 2
        return math.pi / 3 * (bottom**2 + bottom * radius + radius**2)

    def _area(self, level: Scalar) -> Scalar:
        return math.pi * self._radius(level) ** 2

    def _volume(self, level: Scalar) -> Scalar:
        return level * self._mean_area(self._radius(level))

    def _level(self, volume: Scalar) -> Scalar:
        bottom, top = (diameter / 2 for diameter in self._sizes)
        cubed_radius = bottom**3 + 3 * (top - bottom) / self._height * volume / math.pi
        return volume / self._mean_area(casadi.fmax(cubed_radius, 1e-300) ** (1 / 3))


class Sphere(Geometry):
    """Sizes: the diameter."""

    def _area(self, level: Scalar) -> Scalar:
        return math.pi * level * (self._sizes[0] - level)

    def _volume(self, level: Scalar) -> Scalar:
        return math.pi * level**2 * (self._sizes[0] / 2 - level / 3)

    def _level(self, volume: Scalar) -> Scalar:
        (diameter,) = self._sizes
        filled = volume / (math.pi / 6 * diameter**3)
        # The cubic's root, in a form that keeps its digits when the sphere is nearly empty.
        angle = casadi.asin(casadi.sqrt(filled)) / 3
        return 2 * diameter * casadi.sin(angle) * casadi.cos(angle - math.pi / 6)


class HorizontalCylinder(Geometry):
    """Sizes: the diameter and the length."""

    def _area(self, level: Scalar) -> Scalar:
        diameter, length = self._sizes
        return 2 * length * casadi.sqrt(level * (diameter - level))

    def _volume(self, level: Scalar) -> Scalar:
        diameter, length = self._sizes
        wetted_angle = 4 * casadi.asin(casadi.sqrt(casadi.fmin(level / diameter, 1 - 1e-15)))
        return length * diameter**2 / 8 * (wetted_angle - casadi.sin(wetted_angle))

    def _level(self, volume: Scalar) -> Scalar:
        diameter, length = self._sizes
        segment = 8 * volume / (length * diameter**2)
        # Solves angle - sin(angle) = segment for the water or for the air, whichever is less.
        lower_half = segment < math.pi
        smaller = where(lower_half, segment, 2 * math.pi - segment)
        angle = (6 * smaller) ** (1 / 3)
        for _ in range(_NEWTON_STEPS):
            angle = angle - (angle - casadi.sin(angle) - smaller) / (2 * casadi.sin(angle / 2) ** 2)
        depth = diameter * casadi.sin(angle / 4) ** 2
        return where(lower_half, depth, diameter - depth)


class Table(Geometry):
    """Sizes: the levels, and then the area at each."""

    @cached_property
    def _layers(self) -> list[casadi.SX]:
        """Each layer's lowest level, the volume below it, its area there, and its flare."""
        count = len(self._sizes) // 2
        points = zip(self._sizes[:count], self._sizes[count:], strict=True)
        layers = []
        below: Scalar = 0.0
        for (level, area), (next_level, next_area) in pairwise(points):
            layers.append(column([level, below, area, (next_area - area) / (next_level - level)]))
            below = below + (area + next_area) / 2 * (next_level - level)
        return layers

    def _layer(self, value: Scalar, by_volume: bool) -> Vector:
        """The one of `_layers` that a level or a volume lies in."""
        found, *higher = self._layers
        for layer in higher:
            found = where(value >= layer[int(by_volume)], layer, found)
        return scalars(found)

    def _area(self, level: Scalar) -> Scalar:
        start, _, area, flare = self._layer(level, by_volume=False)
        return area + flare * (level - start)

    def _volume(self, level: Scalar) -> Scalar:
        start, below, area, flare = self._layer(level, by_volume=False)
        return below + (area + flare * (level - start) / 2) * (level - start)

    def _level(self, volume: Scalar) -> Scalar:
        start, below, area, flare = self._layer(volume, by_volume=True)
        area_there = casadi.sqrt(ramp(area**2 + 2 * flare * (volume - below)))
        return start + 2 * (volume - below) / (area + area_there)


GEOMETRIES: dict[str, type[Geometry]] = {
    "cone": Cone,
    "sphere": Sphere,
    "horizontal_cylinder": HorizontalCylinder,
    "table": Table,
}
