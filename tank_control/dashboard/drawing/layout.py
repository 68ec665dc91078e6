"""Where the parts of a diagram stand.

Vessels stand on a grid, each above the one that it drains into, and linked ones side by side where they can. The
actuators are in a row underneath. Pipes run in the gutters between the columns, and in lanes above that row.
"""

from dataclasses import dataclass

import numpy as np

from tank_control.dashboard.drawing.svg import Point
from tank_control.plants.diagram import Diagram, Vessel

SIZE = 110  # px: a vessel's width and height
LANE = 9  # between pipes that run side by side
SLOT = 32  # the height that each drain under a vessel has for its valve and its label

_LEFT = 60
_TOP = 38
_GUTTER = 100  # between columns
_ROW_GAP = 50  # between the lowest slot and the next row
_NARROWEST_MOUTH = 0.3  # of the width; pipes into a closed top still need room


@dataclass(frozen=True)
class Box:
    """The square that a vessel is drawn in."""

    vessel: Vessel
    left: float
    top: float

    @property
    def right(self) -> float:
        """Its right edge."""
        return self.left + SIZE

    @property
    def bottom(self) -> float:
        """Its lower edge."""
        return self.top + SIZE

    @property
    def middle(self) -> float:
        """The x of its axis."""
        return self.left + SIZE / 2

    def y_of(self, value: float) -> float:
        """The y at which a value of the state is shown. One beyond the scale stays at its end."""
        share = (value - self.vessel.bottom) / (self.vessel.top - self.vessel.bottom)
        return self.bottom - SIZE * min(max(share, 0.0), 1.0)

    def wall(self, y: float, side: int) -> Point:
        """The point of the left (-1) or the right (1) wall at `y`."""
        heights, widths = zip(*self.vessel.outline, strict=True)
        width = float(np.interp((self.bottom - y) / SIZE, heights, widths))
        return self.middle + side * width * SIZE / 2, y

    def outline(self, up_to: float) -> list[Point]:
        """Down the left wall from the y `up_to`, along the bottom, and up the right wall."""
        corners = [self.bottom - height * SIZE for height, _ in self.vessel.outline]
        upwards = [*(y for y in corners if y > up_to), up_to]
        return [self.wall(y, -1) for y in reversed(upwards)] + [self.wall(y, 1) for y in upwards]

    def inlet(self, across: float) -> float:
        """The x at which a pipe enters from above: from -1 at the left of the mouth to 1 at its right."""
        return self.middle + across * max(self.vessel.outline[-1][1], _NARROWEST_MOUTH) * SIZE / 2


def places(below: list[int | None], order: list[int]) -> list[tuple[int, int]]:
    """Each vessel's column, and its row counted from the bottom. Those on the same support stand in `order`."""
    found = [(0, 0)] * len(below)

    def place_all_on(support: int | None, column: int, row: int) -> int:
        """Returns the next free column."""
        for vessel in order:
            if below[vessel] == support:
                found[vessel] = (column, row)
                column = max(place_all_on(vessel, column, row + 1), column + 1)
        return column

    place_all_on(None, 0, 0)
    return found


def chain_order(count: int, links: list[tuple[int, int]]) -> list[int]:
    """The vessels in an order in which a chain of links joins neighbours. Others keep the order of the file."""
    neighbours: list[set[int]] = [set() for _ in range(count)]
    for first, second in links:
        neighbours[first].add(second)
        neighbours[second].add(first)
    order: list[int] = []

    def follow(vessel: int) -> None:
        if vessel not in order:
            order.append(vessel)
            for neighbour in sorted(neighbours[vessel]):
                follow(neighbour)

    for end in sorted(range(count), key=lambda vessel: len(neighbours[vessel]) > 1):
        follow(end)
    return order


class Layout:
    """The places of one diagram's parts."""

    def __init__(self, diagram: Diagram) -> None:
        count = len(diagram.vessels)
        below: list[int | None] = [None] * count
        for drain in reversed(diagram.drains):  # a vessel stands above the first one that it drains into
            if drain.target is not None:
                below[drain.source] = drain.target
        grid = places(below, chain_order(count, [link.ends for link in diagram.links]))
        columns = 1 + max(column for column, _ in grid)
        rows = 1 + max(row for _, row in grid)

        sources = [drain.source for drain in diagram.drains]
        self.column_width = SIZE + _GUTTER
        self.slots_height = SLOT * max(1, *(sources.count(vessel) for vessel in range(count)))
        row_height = SIZE + self.slots_height + _ROW_GAP
        self.boxes = [
            Box(vessel, _LEFT + column * self.column_width, _TOP + (rows - 1 - row) * row_height)
            for vessel, (column, row) in zip(diagram.vessels, grid, strict=True)
        ]

        self._first_lane = _TOP + rows * row_height - _ROW_GAP / 2
        self._lanes_each = 2 if any(actuator.source is not None for actuator in diagram.actuators) else 1
        self._actuators_y = self.lane(len(diagram.actuators)) + 20
        self.width = max(columns, len(diagram.actuators), 1.3) * self.column_width + 24
        self.height = self._actuators_y + 36 if diagram.actuators else self._first_lane

    def lane(self, actuator: int) -> float:
        """The y of the lane of an actuator's own pipes. One that draws from a vessel has the next lane too."""
        return self._first_lane + LANE * self._lanes_each * actuator

    def actuator(self, index: int) -> Point:
        """The centre of an actuator's symbol."""
        return self.riser(_LEFT + index * self.column_width, index), self._actuators_y

    @staticmethod
    def riser(left: float, actuator: int) -> float:
        """The x at which an actuator's pipe rises beside a vessel with this left edge."""
        return left - 14 - LANE * (actuator % 4)
