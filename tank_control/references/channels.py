"""What a profile drives: the set points or, in an open-loop run, the inputs."""

from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array
from tank_control.data_import.matching import INPUT, SET_POINT, Role
from tank_control.plants.rig import Rig
from tank_control.settings import Axis


@dataclass(frozen=True)
class Channels:
    """The signals that a profile gives values for. Each array has one entry a signal."""

    key: str  # of the profile's settings, for errors
    role: Role  # by which a file's headings are matched
    names: tuple[str, ...]
    units: tuple[str, ...]
    usual: Array  # the value at the operating point
    span: Array
    lowest: Array  # the working limits
    highest: Array
    floor: Array  # the physical limits, which are infinite where there is none
    ceiling: Array

    @property
    def small_amplitude(self) -> Array:
        """5 % of the span, and less near a limit."""
        return np.clip(self.room / 2, 0.01 * self.span, 0.05 * self.span)

    @property
    def room(self) -> Array:
        """The distance from the usual value to the nearer limit."""
        return np.minimum(self.highest - self.usual, self.usual - self.lowest)


def set_point_channels(rig: Rig) -> Channels:
    """The controlled levels."""
    index = rig.output_index
    return Channels(
        key="reference",
        role=SET_POINT,
        names=rig.outputs,
        units=(rig.unit("level"),) * len(index),
        usual=rig.set_point,
        span=rig.span[index],
        lowest=rig.state_min[index],
        highest=rig.state_max[index],
        floor=rig.floor[index],
        ceiling=rig.ceiling[index],
    )


def input_channels(rig: Rig) -> Channels:
    """The inputs."""
    return Channels(
        key="controller.signal",
        role=INPUT,
        names=rig.inputs,
        units=rig.input_units,
        usual=rig.nearest_point.input,
        span=rig.input_range,
        lowest=rig.effective_min,
        highest=rig.input_max,
        floor=rig.input_min,
        ceiling=np.full(len(rig.inputs), np.inf),
    )


@dataclass(frozen=True)
class InputLayout:
    """Reads a profile's settings with one value for each input, in that input's unit."""

    rig: Rig
    lag_states: tuple[str, ...] = ()

    def unit_of(self, state: str, unit: str = "level") -> str:
        """The unit that a word stands for in the input that takes a state's place."""
        return self.unit(unit, self.rig.inputs.index(state))

    def names(self, axis: Axis) -> tuple[str, ...]:
        """The names along one kind of vector, with the inputs in place of the outputs."""
        return self.rig.names("input" if axis == "output" else axis)

    def unit(self, unit: str, index: int = 0) -> str:
        """The unit that a word stands for, with an input's in place of a level's."""
        return self.rig.unit("input" if unit in ("level", "difference") else unit, index)
