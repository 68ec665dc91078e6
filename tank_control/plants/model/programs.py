"""A traced function as a list of instructions on the rows of one array, which has a column for each member.

Only operations whose result IEEE 754 fixes to the last bit are taken, so numpy and C round as CasADi does.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import casadi
import numpy as np

from tank_control.arrays import Array


def _twice(value: Array, out: Array) -> None:
    np.add(value, value, out)


def _if_else_zero(condition: Array, value: Array, out: Array) -> None:
    """As integers, because 0 times NaN is NaN. `np.where` takes twice as long."""
    np.multiply(value.view(np.int64), condition != 0, out.view(np.int64))


class Operation(NamedTuple):
    """One of CasADi's operations, as a numpy function with an output argument and as a C expression."""

    numpy: Callable[..., Any]
    c: str


OPERATIONS = {
    casadi.OP_ASSIGN: Operation(np.positive, "{0}"),
    casadi.OP_ADD: Operation(np.add, "{0} + {1}"),
    casadi.OP_SUB: Operation(np.subtract, "{0} - {1}"),
    casadi.OP_MUL: Operation(np.multiply, "{0} * {1}"),
    casadi.OP_DIV: Operation(np.divide, "{0} / {1}"),
    casadi.OP_NEG: Operation(np.negative, "-{0}"),
    casadi.OP_SQRT: Operation(np.sqrt, "__builtin_sqrt({0})"),
    casadi.OP_SQ: Operation(np.square, "{0} * {0}"),
    casadi.OP_TWICE: Operation(_twice, "{0} + {0}"),
    casadi.OP_INV: Operation(np.reciprocal, "1 / {0}"),
    casadi.OP_FABS: Operation(np.abs, "__builtin_fabs({0})"),
    casadi.OP_FMIN: Operation(np.fmin, "({0} < {1}) | ({1} != {1}) ? {0} : {1}"),
    casadi.OP_FMAX: Operation(np.fmax, "({0} > {1}) | ({1} != {1}) ? {0} : {1}"),
    casadi.OP_LT: Operation(np.less, "{0} < {1} ? 1.0 : 0.0"),
    casadi.OP_LE: Operation(np.less_equal, "{0} <= {1} ? 1.0 : 0.0"),
    casadi.OP_EQ: Operation(np.equal, "{0} == {1} ? 1.0 : 0.0"),
    casadi.OP_NE: Operation(np.not_equal, "{0} != {1} ? 1.0 : 0.0"),
    casadi.OP_NOT: Operation(np.logical_not, "{0} == 0 ? 1.0 : 0.0"),
    casadi.OP_AND: Operation(np.logical_and, "({0} != 0) & ({1} != 0) ? 1.0 : 0.0"),
    casadi.OP_OR: Operation(np.logical_or, "({0} != 0) | ({1} != 0) ? 1.0 : 0.0"),
    casadi.OP_IF_ELSE_ZERO: Operation(_if_else_zero, "{0} != 0 ? {1} : 0.0"),
}


class Instruction(NamedTuple):
    """A key of `OPERATIONS`, the rows that it reads, and the row that it writes."""

    operation: int
    sources: tuple[int, ...]
    target: int


@dataclass(frozen=True, eq=False)
class Program:
    """The `preparation` depends on the parameters alone and is run once. The `body` is run for all arguments."""

    rows: int
    arguments: slice
    parameters: slice
    results: slice
    constants: tuple[tuple[int, float], ...]  # each with its row
    preparation: tuple[Instruction, ...]
    body: tuple[Instruction, ...]


@lru_cache(maxsize=64)
def program_of(function: Any) -> Program | None:
    """The program of a function from `trace`; None if it has an operation that might round in another way."""
    arguments = slice(0, function.nnz_in(0))
    parameters = slice(arguments.stop, arguments.stop + function.nnz_in(1))
    results = slice(parameters.stop, parameters.stop + function.nnz_out(0))
    # CasADi reuses its registers, and each has a row for the body. A value that is prepared needs a row of its own.
    registers = slice(results.stop, results.stop + function.sz_w())
    rows = registers.stop
    row_of: dict[int, int] = {}  # where each register's present value is
    constants = []
    preparation = []
    body = []

    def is_prepared(row: int) -> bool:
        return bool(row >= registers.stop or parameters.start <= row < parameters.stop)

    for at in range(function.n_instructions()):
        operation = function.instruction_id(at)
        reads = function.instruction_input(at)
        writes = function.instruction_output(at)
        if operation == casadi.OP_INPUT:
            which, entry = reads
            row_of[writes[0]] = (arguments, parameters)[which].start + entry
        elif operation == casadi.OP_OUTPUT:
            body.append(Instruction(casadi.OP_ASSIGN, (row_of[reads[0]],), results.start + writes[1]))
        elif operation == casadi.OP_CONST:
            constants.append((rows, function.instruction_constant(at)))
            row_of[writes[0]] = rows
            rows += 1
        elif operation in OPERATIONS:
            sources = tuple(row_of[register] for register in reads)
            if all(map(is_prepared, sources)):
                preparation.append(Instruction(operation, sources, rows))
                row_of[writes[0]] = rows
                rows += 1
            else:
                row_of[writes[0]] = registers.start + writes[0]
                body.append(Instruction(operation, sources, row_of[writes[0]]))
        else:
            return None
    return Program(rows, arguments, parameters, results, tuple(constants), tuple(preparation), tuple(body))
