"""A rig's net inflow in z = (the levels' coordinates, the inputs), both scaled to about one.

For tanks the coordinates are square roots of levels, so that without pipes and valves the balance is linear.
"""

from typing import Any, Protocol

import numpy as np

from tank_control.arrays import Array, Indices
from tank_control.linear.model import Equilibrium
from tank_control.plants.model.laws import Laws


class Balanced(Protocol):
    """What the searches for a steady state need of a `Rig`, which explains each."""

    laws: Laws
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    state_units: tuple[str, ...]
    input_units: tuple[str, ...]
    output_index: Indices
    span_start: Array
    span: Array
    effective_min: Array
    input_max: Array

    @property
    def input_range(self) -> Array: ...
    @property
    def search_start(self) -> Array: ...
    def capacity_at(self, state: Array) -> Array: ...
    def coordinates(self, state: Array, index: Any = ...) -> Array: ...
    def levels(self, coordinates: Array, index: Any = ...) -> Array: ...
    def net_inflow(self, coordinates: Array, inputs: Array) -> tuple[Array, Array, Array]: ...


class ScaledBalance:
    """What the searches for a steady state share. They start at `anchor`, or else in the middle of every range."""

    def __init__(self, rig: Balanced, anchor: Equilibrium | None) -> None:
        self._rig = rig
        self._size = len(rig.states)
        sizes = rig.coordinates(rig.span_start + rig.span) - rig.coordinates(rig.span_start)
        # States of one unit share a scale, so that "nearest" means the same in each of them.
        units = np.array(rig.state_units)
        shared = [sizes[units == unit].max() if unit else size for unit, size in zip(units, sizes, strict=True)]
        self._scale = np.concatenate([shared, rig.input_range])
        self._middle = self._pack(rig.search_start, (rig.input_max + rig.effective_min) / 2)
        self._start = self._middle if anchor is None else self._pack(anchor.state, anchor.input)

    def _pack(self, state: Array, inputs: Array) -> Array:
        z: Array = np.concatenate([self._rig.coordinates(state), inputs]) / self._scale
        return z

    def _unpack(self, z: Array) -> tuple[Array, Array]:
        values = z * self._scale
        return self._rig.levels(values[..., : self._size]), values[..., self._size :]

    def _aim(self, outputs: Array) -> Array:
        """The entries of z that stand for these `outputs`."""
        index = self._rig.output_index
        aim: Array = self._rig.coordinates(outputs, index) / self._scale[index]
        return aim

    def _net_inflow(self, z: Array) -> tuple[Array, Array]:
        """The net inflow of each state, and its derivative by z."""
        values = z * self._scale
        net, by_state, by_input = self._rig.net_inflow(values[: self._size], values[self._size :])
        return net, np.hstack([by_state, by_input]) * self._scale
