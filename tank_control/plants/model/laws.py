"""What a kind of rig has to write down. Everything else about its dynamics is derived from it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from tank_control.plants.model.symbols import ParameterSymbols, Scalar, Vector


@dataclass(frozen=True)
class Step:
    """The integration step in which rates are asked for."""

    start: Vector  # the state at its beginning
    length: Scalar  # s


class Laws(ABC):
    """capacity(state) * d(state)/dt = balance(state, inputs, inflow), on symbols.

    A subclass is a frozen dataclass that holds a rig's structure and none of its numbers, which come as `p`.
    So rigs of one structure share their traced functions. The methods with a body suit a rig with no corners.
    """

    perturbed_fields: ClassVar[tuple[str, ...]]  # the parameters that `perturbed` changes

    @property
    @abstractmethod
    def stiff(self) -> bool:
        """Whether it needs implicit steps under error control. Otherwise explicit steps of a fixed length do."""

    @abstractmethod
    def capacity(self, p: ParameterSymbols, state: Vector) -> Vector:
        """The net inflow that raises each state by one unit a second."""

    @abstractmethod
    def balance(self, p: ParameterSymbols, state: Vector, inputs: Vector, inflow: Vector) -> Vector:
        """The net inflow of each state, with the extra `inflow`."""

    @abstractmethod
    def flows(self, p: ParameterSymbols, state: Vector, inputs: Vector) -> Vector:
        """What passes through each element, in the order of `Rig.flow_names`."""

    @abstractmethod
    def perturbed(self, p: ParameterSymbols, areas: Vector, outlets: Vector, valves: Vector) -> ParameterSymbols:
        """The parameters under the factors of `Rig.perturbed`."""

    def rates(self, p: ParameterSymbols, state: Vector, inputs: Vector, inflow: Vector) -> Vector:
        """The time derivative of the state."""
        return divide(self.balance(p, state, inputs, inflow), self.capacity(p, state))

    def inside(self, p: ParameterSymbols, state: Vector, inputs: Vector) -> tuple[Vector, Vector]:
        """The nearest state and inputs at which `smooth_balance` has a useful slope."""
        return state, inputs

    def smooth_balance(self, p: ParameterSymbols, state: Vector, inputs: Vector, inflow: Vector) -> Vector:
        """`balance` in the working range: no tank is empty or full, and no pump is in its dead zone."""
        return self.balance(p, state, inputs, inflow)

    def continued_balance(self, p: ParameterSymbols, coordinates: Vector, inputs: Vector) -> Vector:
        """`smooth_balance` in `Rig.coordinates`, continued past every limit for the search of steady states."""
        return self.smooth_balance(p, coordinates, inputs, [0.0] * len(coordinates))

    def stored(self, p: ParameterSymbols, state: Vector) -> Vector:
        """The variables that are integrated. They are proportional to what is conserved, such as volume."""
        return state

    def stored_rates(self, p: ParameterSymbols, stored: Vector, inputs: Vector, inflow: Vector, step: Step) -> Vector:
        """Their time derivative."""
        return self.rates(p, stored, inputs, inflow)

    def state_of(self, p: ParameterSymbols, stored: Vector) -> Vector:
        """The state at the end of a step: the inverse of `stored`, held within what is physically possible."""
        return stored


def divide(flows: Vector, capacities: Vector) -> Vector:
    """Each flow over its capacity."""
    return [flow / capacity for flow, capacity in zip(flows, capacities, strict=True)]
