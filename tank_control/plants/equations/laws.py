"""A user's equations as laws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from operator import mul
from typing import ClassVar

import casadi

from tank_control.arrays import Array
from tank_control.plants.equations.parser import Tree
from tank_control.plants.model.laws import Laws
from tank_control.plants.model.symbols import Entries, ParameterSymbols, Scalar, Vector, at_least, at_most, where

_TINY = 1e-200


def _power(base: Scalar, exponent: Scalar) -> Scalar:
    """A fractional power of a negative number is 0, so that a tank that has run dry stays at rest."""
    if exponent.is_constant() and float(exponent).is_integer():
        return base**exponent
    no_real_value = casadi.logic_and(base <= 0, casadi.logic_and(exponent > 0, exponent != casadi.floor(exponent)))
    return where(no_real_value, 0.0, where(no_real_value, _TINY, base) ** exponent)


_OPERATIONS: dict[str, Callable[..., Scalar]] = {
    "sum": lambda *terms: sum(terms),
    "product": lambda *factors: reduce(mul, factors),
    "negative": lambda value: -value,
    "reciprocal": lambda value: 1 / value,
    "power": _power,
    "sqrt": lambda value: where(value <= 0, 0.0, casadi.sqrt(at_least(value, _TINY))),
    "exp": casadi.exp,
    "log": casadi.log,
    "abs": casadi.fabs,
    "sign": casadi.sign,
    "min": lambda *values: reduce(at_most, values),
    "max": lambda *values: reduce(at_least, values),
    "sin": casadi.sin,
    "cos": casadi.cos,
    "tanh": casadi.tanh,
}


def _expression(tree: Tree, values: Mapping[str, Scalar]) -> Scalar:
    if isinstance(tree, float):
        return casadi.SX(tree)
    if isinstance(tree, str):
        return casadi.SX(values[tree])
    return _OPERATIONS[tree.operation](*(_expression(argument, values) for argument in tree.arguments))


@dataclass(frozen=True)
class EquationParameters:
    """The numbers of a rig of equations. Each may have leading batch axes."""

    matrices: ClassVar[tuple[str, ...]] = ()

    values: Array  # (parameters,): the file's own
    capacity: Array  # (states,): divides each derivative; 1 in the file's rig
    strength: Array  # (inputs,): multiplies each input's distance from its safe value; 1 in the file's rig
    safe: Array  # (inputs,)


@dataclass(frozen=True)
class EquationLaws(Laws):
    """The parsed equations, and the names of what they take."""

    perturbed_fields: ClassVar[tuple[str, ...]] = ("capacity", "values", "strength")

    trees: tuple[Tree, ...]
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    parameters: tuple[str, ...]

    @property
    def stiff(self) -> bool:
        return True  # nothing is known of them

    def capacity(self, p: ParameterSymbols, state: Vector) -> Vector:
        return [p.capacity[at] for at in range(len(state))]

    def balance(self, p: ParameterSymbols, state: Vector, inputs: Vector, inflow: Vector) -> Vector:
        values = dict(zip(self.states, state, strict=True))
        for at, (name, value) in enumerate(zip(self.inputs, inputs, strict=True)):
            values[name] = value + (p.strength[at] - 1) * (value - p.safe[at])
        values |= {name: p["values"][at] for at, name in enumerate(self.parameters)}
        return [_expression(tree, values) + extra for tree, extra in zip(self.trees, inflow, strict=True)]

    def flows(self, p: ParameterSymbols, state: Vector, inputs: Vector) -> Vector:
        return self.balance(p, state, inputs, [0.0] * len(state))

    def perturbed(self, p: ParameterSymbols, areas: Vector, outlets: Vector, valves: Vector) -> ParameterSymbols:
        """Areas slow each state, outlets multiply the parameters in turn, and valves strengthen the inputs."""
        changed = {
            "capacity": Entries({at: value * areas[at] for at, value in p.capacity.items()}),
            "values": Entries({at: value * outlets[at % len(outlets)] for at, value in p["values"].items()}),
            "strength": Entries({at: value * valves[at] for at, value in p.strength.items()}),
        }
        return ParameterSymbols({**p, **changed})
