"""What is computed from a rig's laws. Every derivative is CasADi's.

A formula takes the laws, the parameters and vectors of symbols, and gives one flat vector. `Model.evaluate` traces it
once and runs it on numbers. Matrices are laid out row after row.
"""

from dataclasses import dataclass

import casadi

from tank_control.plants.model.laws import Laws, divide
from tank_control.plants.model.symbols import ParameterSymbols, Scalar, Vector, column, scalars, symbols

Entry = tuple[str, tuple[int, ...]]
"""One number of `Rig.parameters`: the field, and the index in it."""


def entry_of(p: ParameterSymbols, entry: Entry) -> object:
    """The symbol of `entry`."""
    field, index = entry
    return p[field][index[0] if len(index) == 1 else index]


def capacity(laws: Laws, p: ParameterSymbols, state: Vector) -> Vector:
    """One a state."""
    return laws.capacity(p, state)


def rates(laws: Laws, p: ParameterSymbols, state: Vector, inputs: Vector, inflow: Vector) -> Vector:
    """The time derivative of the state."""
    return laws.rates(p, state, inputs, inflow)


def flows(laws: Laws, p: ParameterSymbols, state: Vector, inputs: Vector) -> Vector:
    """One an element."""
    return laws.flows(p, state, inputs)


def tangent(
    laws: Laws, p: ParameterSymbols, state: Vector, inputs: Vector, inflow: Vector, *, fixed_capacity: bool = False
) -> tuple[casadi.SX, casadi.SX, casadi.SX, Vector, Vector]:
    """The rates, A and B, and the state and the inputs at which they are taken: those of `Laws.inside`.

    With `fixed_capacity`, A leaves out how the capacity changes with the state, which counts only while that moves.
    """
    state, inputs = laws.inside(p, state, inputs)
    x = symbols("x", len(state))
    u = symbols("u", len(inputs))
    rates = column(divide(laws.smooth_balance(p, x, u, inflow), laws.capacity(p, state if fixed_capacity else x)))
    general = [rates, casadi.jacobian(rates, column(x)), casadi.jacobian(rates, column(u))]
    rates, A, B = casadi.substitute(general, [column(x + u)], [column(state + inputs)])
    return rates, A, B, state, inputs


def derivatives(laws: Laws, p: ParameterSymbols, state: Vector, inputs: Vector, inflow: Vector) -> Vector:
    """The fields of `Derivatives`, in order."""
    rates, A, B, state, inputs = tangent(laws, p, state, inputs, inflow)
    by_inflow = [1 / each for each in laws.capacity(p, state)]
    return [*scalars(rates), *scalars(A), *scalars(B), *by_inflow, *state, *inputs]


def continued_balance(laws: Laws, p: ParameterSymbols, coordinates: Vector, inputs: Vector) -> Vector:
    """The net inflow, and its Jacobians by the coordinates and by the inputs."""
    net = column(laws.continued_balance(p, coordinates, inputs))
    return [
        *scalars(net),
        *scalars(casadi.jacobian(net, column(coordinates))),
        *scalars(casadi.jacobian(net, column(inputs))),
    ]


def error_effects(laws: Laws, p: ParameterSymbols, state: Vector, inputs: Vector, factors: Vector) -> Vector:
    """The Jacobian of the net inflow by the `factors` of `Laws.perturbed`: the outlets', then the valves'."""
    outlets = factors[: -len(inputs)]
    valves = factors[-len(inputs) :]
    perturbed = laws.perturbed(p, [1.0] * len(state), outlets, valves)
    net = column(laws.balance(perturbed, state, inputs, [0.0] * len(state)))
    return scalars(casadi.jacobian(net, column(factors)))


@dataclass(frozen=True)
class PerturbedEntries:
    """These entries of the parameters, under the factors of `Rig.perturbed`."""

    entries: tuple[Entry, ...]

    def __call__(self, laws: Laws, p: ParameterSymbols, areas: Vector, outlets: Vector, valves: Vector) -> Vector:
        perturbed = laws.perturbed(p, areas, outlets, valves)
        return [entry_of(perturbed, entry) for entry in self.entries]


@dataclass(frozen=True)
class ByParameters:
    """The Jacobian of the rates by these entries of the parameters."""

    entries: tuple[Entry, ...]

    def __call__(self, laws: Laws, p: ParameterSymbols, state: Vector, inputs: Vector, inflow: Vector) -> Vector:
        rates = column(laws.rates(p, state, inputs, inflow))
        return scalars(casadi.jacobian(rates, column([entry_of(p, entry) for entry in self.entries])))


def constancy(laws: Laws, p: ParameterSymbols, state: Vector, inputs: Vector) -> Vector:
    """Two flags: that the capacities are the same at every state, and that B is the same at every state and input."""
    capacities = laws.capacity(p, state)
    inflow = symbols("inflow", len(state))
    rates = column(divide(laws.smooth_balance(p, state, inputs, inflow), capacities))
    B = casadi.jacobian(rates, column(inputs))
    variables = {symbol.element_hash() for symbol in state + inputs}

    def is_constant(expression: Scalar) -> float:
        return float(not any(symbol.element_hash() in variables for symbol in casadi.symvar(expression)))

    return [is_constant(column(capacities)), is_constant(B)]
