"""The scalars that laws are written in, and the functions with corners that they share.

At a corner, CasADi's own `fmin` and `fmax` give the mean of the two slopes. Tanks rest exactly on their corners,
empty or full, so the functions here give the slope of the working range instead. They also pass NaN on.
"""

from itertools import accumulate, pairwise
from typing import Any

import casadi

Scalar = Any
"""One CasADi `SX` scalar, or a float."""
Vector = list[Scalar]


class Entries(dict[Any, Scalar]):
    """The entries of one array of parameters, by index. One that is zero for the whole rig is left out."""

    def __missing__(self, index: Any) -> Scalar:
        return 0.0


class ParameterSymbols(dict[str, Entries]):
    """A rig's parameters as symbols: `p.area[tank]` and `p.feeds[tank, pump]`."""

    def __getattr__(self, field: str) -> Entries:
        try:
            return self[field]
        except KeyError:
            raise AttributeError(field) from None


def symbols(name: str, count: int) -> Vector:
    """So many new symbols."""
    return [casadi.SX.sym(f"{name}{at}") for at in range(count)]


def column(vector: Vector) -> Any:
    """The scalars as one CasADi column."""
    return casadi.vertcat(casadi.SX(0, 1), *vector)


def scalars(matrix: Any) -> Vector:
    """The entries of a CasADi matrix, row after row."""
    return list(casadi.densify(matrix.T).nonzeros())


def split(vector: Vector, *sizes: int) -> list[Vector]:
    """The vectors of these sizes that stand end to end in `vector`."""
    return [vector[start:stop] for start, stop in pairwise(accumulate(sizes, initial=0))]


def constants(array: Any) -> tuple[Any, ...]:
    """An array as nested tuples. Formulas that hold equal constants are equal, and so are traced only once."""
    return tuple(map(constants, array)) if array.ndim > 1 else tuple(array.tolist())


def where(condition: Scalar, if_true: Scalar, if_false: Scalar) -> Scalar:
    """One of two values. A NaN in the other does no harm."""
    return casadi.if_else(condition, casadi.SX(if_true), casadi.SX(if_false))


def ramp(value: Scalar) -> Scalar:
    """max(value, 0)."""
    return value * (value >= 0)


def at_least(value: Scalar, lowest: Scalar) -> Scalar:
    """max(value, lowest)."""
    return where(value < lowest, lowest, value)


def at_most(value: Scalar, highest: Scalar) -> Scalar:
    """min(value, highest)."""
    return where(value > highest, highest, value)


def within(value: Scalar, lowest: Scalar, highest: Scalar) -> Scalar:
    """`value`, clipped."""
    return where(value < lowest, lowest, at_most(value, highest))
