"""The reachable set: the set points that a rig can hold within its input and working limits."""

import numpy as np

from tank_control.arrays import Array
from tank_control.plants.rig import Rig

_MAX_CORNERS = 64
_STRAIGHT = 1e-3  # of the set's size


class ReachableSet:
    """Found by projecting far points onto it, in the coordinates in which it is a polygon unless there are pipes."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._index = rig.output_index
        self._reach = float(np.abs(rig.coordinates(rig.span)).max()) * (1 if np.isfinite(rig.floor).all() else 5)
        inside = self._nearest(rig.coordinates(rig.set_point, self._index))
        axes = np.eye(len(rig.outputs))
        self._extremes = np.array([[self._furthest(inside, sign * axis) for axis in axes] for sign in (-1, 1)])

    def _nearest(self, point: Array) -> Array:
        rig = self._rig
        return rig.coordinates(rig.project(rig.levels(point, self._index)).value, self._index)

    def _furthest(self, point: Array, direction: Array) -> Array:
        for _ in range(20):
            before = point
            point = self._nearest(point + 2 * self._reach * direction)
            if direction @ (point - before) < 1e-7 * self._reach:
                break
        return point

    def ranges(self) -> tuple[Array, Array]:
        """The lowest and the highest that each controlled level can be held at, whatever the others are."""
        lowest, highest = (self._rig.levels(np.diag(side), self._index) for side in self._extremes)
        return lowest, highest

    def corners(self) -> Array:
        """For two controlled levels, points on the boundary, anticlockwise, with straight edges in coordinates."""
        done: list[Array] = []
        ring = [*self._extremes[0], *self._extremes[1]]
        ring.append(ring[0])
        near = _STRAIGHT * float(np.ptp(ring, axis=0).max())
        while len(ring) > 1:
            edge = ring[1] - ring[0]
            if (length := float(np.linalg.norm(edge))) <= near:
                del ring[0]
                continue
            outwards = np.array([edge[1], -edge[0]]) / length
            middle = ring[0] + edge / 2
            found = self._nearest(middle + self._reach * outwards)
            if abs(outwards @ (found - middle)) > near and len(done) + len(ring) < _MAX_CORNERS:
                ring.insert(1, found)
            else:
                done.append(ring.pop(0))
        return self._rig.levels(np.array(_without_straight_points(done, near) or ring), self._index)


def _without_straight_points(ring: list[Array], near: float) -> list[Array]:
    kept = list(ring)
    for at in reversed(range(len(ring))):
        before = kept[at - 1]
        point = kept[at]
        after = kept[(at + 1) % len(kept)]
        detour = np.linalg.norm(point - before) + np.linalg.norm(after - point) - np.linalg.norm(after - before)
        if len(kept) > 2 and detour < 1e-4 * near:
            del kept[at]
    return kept


def outline(rig: Rig, corners: Array) -> Array:
    """A closed curve of levels through `corners`."""
    ring = rig.coordinates(np.vstack([corners, corners[:1]]), rig.output_index)
    return rig.levels(np.concatenate(np.linspace(ring[:-1], ring[1:], 16, axis=1)), rig.output_index)
