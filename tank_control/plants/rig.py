"""What every kind of rig offers to estimators, controllers and the simulator."""

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar, get_args

import numpy as np

from tank_control.arrays import Array, matvec
from tank_control.errors import InputError
from tank_control.linear.model import Equilibrium, LinearModel
from tank_control.plants.layout import RigFile
from tank_control.plants.steady import Balance
from tank_control.settings import Axis

MAX_SUBSTEPS = 100_000

_R = TypeVar("_R", bound="Rig")


@dataclass(frozen=True)
class Projection(Equilibrium):
    """The equilibrium nearest to a set point: its outputs, and why they differ from those asked, if they do."""

    value: Array
    reason: str


class Rig(ABC):
    """A plant model. The last axis of an array is the vector; any before it are a batch.

    "Level" stands for a zone's temperature too, and "inflow" for heat.
    """

    units: dict[str, str]  # what `level`, `difference` and `flow` are measured in
    input_units: tuple[str, ...]
    parameters: Any  # a frozen dataclass of arrays
    capacity: Array  # inflow that raises each level by one unit a second
    floor: Array  # the levels that are physically possible
    ceiling: Array
    state_min: Array  # the working limits; infinite where there is none
    state_max: Array
    span: Array  # the size of each level's usual range, for scaling
    input_min: Array
    input_max: Array
    effective_min: Array  # the lowest input that differs from `input_min` in effect: the dead zone's edge
    sensor_range: tuple[Array, Array]  # of a converter on each state
    sensor_noise: float  # a usual standard deviation
    substep: float  # the longest integration step that is accurate, in s

    def __init__(self, file: RigFile, states: tuple[str, ...], inputs: tuple[str, ...]) -> None:
        self.file = file
        self.states = states
        self.inputs = inputs
        self.sensors = tuple(states if file.sensors is None else file.sensors)
        self.outputs = tuple(file.controlled)
        self.sensor_index = np.array([states.index(name) for name in self.sensors], dtype=np.intp)
        self.output_index = np.array([states.index(name) for name in self.outputs], dtype=np.intp)
        self.set_point: Array = np.array(list(file.controlled.values()), dtype=float)

    def names(self, axis: Axis) -> tuple[str, ...]:
        """The names along one kind of vector, in order."""
        return {"state": self.states, "input": self.inputs, "sensor": self.sensors, "output": self.outputs}[axis]

    def unit(self, unit: str, index: int = 0) -> str:
        """The unit that `level`, `difference`, `flow` or `input` stands for; any other is itself."""
        return self.input_units[index] if unit == "input" else self.units.get(unit, unit)

    def has_parts_of(self, other: "Rig") -> bool:
        """Whether it is of the same kind, with the same tanks, pumps, sensors and outputs in the same order."""
        return type(self) is type(other) and all(self.names(axis) == other.names(axis) for axis in get_args(Axis))

    @property
    def input_range(self) -> Array:
        """How far each input can move with effect."""
        return self.input_max - self.effective_min

    def as_dict(self) -> dict[str, Any]:
        """The rig as a file would give it, in SI units."""
        return self.file.model_dump(by_alias=True, exclude_none=True, warnings=False)

    @abstractmethod
    def rates(self, state: Array, inputs: Array, inflow: Array | None = None) -> Array:
        """The time derivative of the state."""

    @abstractmethod
    def advance(
        self, state: Array, inputs: Array, duration: float, inflow: Array | None = None, *, coarse: float = 1.0
    ) -> Array:
        """The state after `duration` seconds. `coarse` lengthens the substep, where accuracy matters less."""

    @abstractmethod
    def jacobians(self, state: Array) -> tuple[Array, Array]:
        """The derivatives of `rates` by the state and by the input, outside any dead zone."""

    def tangent(self, state: Array) -> tuple[Array, Array]:
        """A and c such that, near `state` and with the inputs at `effective_min`, `rates` is A x + c."""
        A = self.jacobians(state)[0]
        return A, self.rates(state, self.effective_min) - matvec(A, state)

    @abstractmethod
    def perturbed(self: _R, areas: Array, outlets: Array, valves: Array) -> _R:
        """The rig with parameters multiplied by these factors: one a state, one a state, and one an input."""

    @abstractmethod
    def coordinates(self, state: Array, index: Any = ...) -> Array:
        """The levels at `index`, in the coordinates in which set points are projected and smoothed."""

    @abstractmethod
    def levels(self, coordinates: Array, index: Any = ...) -> Array:
        """The inverse of `coordinates`."""

    @abstractmethod
    def net_inflow(self, coordinates: Array, inputs: Array) -> tuple[Array, Array, Array]:
        """Each state's net inflow and its two Jacobians, continued smoothly past every limit."""

    def with_parameters(self: _R, **parameters: Array) -> _R:
        """A copy, for `rates` and `advance` alone, with other `parameters`. They may have a batch axis."""
        rig = copy.copy(self)
        rig.parameters = replace(self.parameters, **parameters)
        rig._prepare()
        return rig

    @abstractmethod
    def _prepare(self) -> None:
        """Work out what `rates` and `advance` need from `parameters`."""

    def substeps(self, duration: float, coarse: float = 1.0) -> int:
        """How many integration steps `duration` takes."""
        count = duration / (self.substep * coarse)
        if count > MAX_SUBSTEPS:
            raise InputError(
                f"the rig changes within {self.substep:.3g} s, so {duration:g} s would take more than the limit of "
                f"{MAX_SUBSTEPS} integration steps. Shorten the period, or check the rig's units."
            )
        return max(1, math.ceil(count - 1e-9))

    def effective_input(self, inputs: Array) -> Array:
        """The input that a linear model should be given: one inside the dead zone acts as its edge."""
        return np.maximum(inputs, self.effective_min)

    def project(
        self,
        outputs: Array,
        inflow: Array | None = None,
        *,
        margin: float = 0.0,
        lowest: Array | None = None,
        highest: Array | None = None,
    ) -> Projection:
        """The nearest outputs that the rig can hold with its levels between `lowest` and `highest`.

        These default to the working limits. A `margin` is the share of each input's range, and of each
        level's distance above its floor, that is kept in reserve. Outputs that can be held come back unchanged.
        """
        lowest = np.maximum(self.state_min if lowest is None else lowest, self.floor)
        highest = np.minimum(self.state_max if highest is None else highest, self.ceiling)
        if margin:
            highest = highest - margin * np.where(np.isfinite(self.floor), highest - self.floor, self.span)
        outputs = np.asarray(outputs, dtype=float)
        state, inputs, reason = Balance(self, inflow).nearest(outputs, lowest, highest, margin)
        return Projection(state, inputs, state[self.output_index] if reason else outputs, reason)

    def equilibrium(self, outputs: Array, inflow: Array | None = None) -> Equilibrium:
        """The state and input that hold `outputs`, or an error that says why nothing does."""
        point = self.project(outputs, inflow, lowest=self.floor, highest=self.ceiling)
        if point.reason:
            values = point.value.round(12) + 0.0
            nearest = ", ".join(f"{name}: {value:.4g}" for name, value in zip(self.outputs, values, strict=True))
            raise InputError(
                f"cannot be held: {point.reason}. The nearest that can is {{{nearest}}}.", key="controlled"
            )
        return Equilibrium(point.state, point.input)

    def steady_state(self, inputs: Array, inflow: Array | None = None) -> Array | None:
        """Where a constant input would leave the levels if no tank had a top; None if they never settle."""
        return Balance(self, inflow).settle(self.effective_input(inputs))

    @cached_property
    def operating_point(self) -> Equilibrium:
        """The equilibrium at the rig file's `controlled` levels."""
        try:
            return self.equilibrium(self.set_point)
        except InputError as error:
            raise error.within(key="rig") from None

    @cached_property
    def nearest_point(self) -> Equilibrium:
        """The operating point or, where it cannot be held, the nearest that can."""
        return self.project(self.set_point, lowest=self.floor, highest=self.ceiling)

    @cached_property
    def time_scale(self) -> float:
        """The slowest time constant or, where nothing drains, the time that filling takes, in s."""
        A, B = self.jacobians(self.nearest_point.state)
        speeds = np.abs(np.linalg.eigvals(A))
        filling = float((np.abs(B) @ self.input_range / self.span).max())
        speeds = speeds[speeds > 1e-9 * max(speeds.max(), filling)]
        return 1 / float(speeds.min()) if len(speeds) else 1 / filling

    def linearise(self, point: Equilibrium | None = None) -> LinearModel:
        """The continuous-time model about `point`, by default the operating point."""
        point = point or self.operating_point
        A, B = self.jacobians(point.state)
        identity = np.eye(len(self.states))
        C, Cs = identity[self.output_index], identity[self.sensor_index]
        return LinearModel(A, B, identity / self.capacity, C, Cs, point.state, point.input)
