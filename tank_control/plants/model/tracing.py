"""A formula, traced into a CasADi function once for each structure of rig."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import casadi

from tank_control.plants.model.formulas import Entry
from tank_control.plants.model.laws import Laws
from tank_control.plants.model.symbols import Entries, ParameterSymbols, Vector, column, symbols

Formula = Callable[..., Vector]
"""Takes the laws, the parameters, and one vector of symbols for each argument."""

SYMBOLIC_LOCK = threading.RLock()
"""Held while expressions or functions are built: not every build of CasADi allows two threads to do that at once."""


@dataclass(frozen=True)
class Structure:
    """All that a traced function depends on."""

    laws: Laws
    fields: tuple[str, ...]  # of the parameters
    entries: tuple[Entry, ...]  # the parameters that are passed; the others are zero


def parameter_symbols(structure: Structure, values: Vector) -> ParameterSymbols:
    """`values`, one for each entry, as the laws take them."""
    p = ParameterSymbols({field: Entries() for field in structure.fields})
    for (field, index), value in zip(structure.entries, values, strict=True):
        p[field][index[0] if len(index) == 1 else index] = value
    return p


@lru_cache(maxsize=512)
def trace(formula: Formula, structure: Structure, sizes: tuple[int, ...]) -> Any:
    """The CasADi function from (all arguments end to end, the parameters) to the formula's results."""
    with SYMBOLIC_LOCK:
        arguments = [symbols(f"argument{at}_", size) for at, size in enumerate(sizes)]
        values = symbols("parameter", len(structure.entries))
        results = formula(structure.laws, parameter_symbols(structure, values), *arguments)
        stacked = column([symbol for argument in arguments for symbol in argument])
        return casadi.Function("formula", [stacked, column(values)], [casadi.cse(casadi.densify(column(results)))])
