"""Running a traced function on numbers, with no allocation: write `arguments`, call `run`, read `results`.

CasADi's interpreter runs one member at a time. For a large batch it is ten times faster to let numpy run the same
instructions, each on all members at once. Both round alike, because numpy is only given the instructions whose result
IEEE 754 fixes to the last bit.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import casadi
import numpy as np

from tank_control.arrays import Array
from tank_control.plants.model.tracing import SYMBOLIC_LOCK

_LARGE_BATCH = 128  # members, from which numpy is the faster


def _twice(value: Array, out: Array | None = None) -> Array:
    return np.add(value, value, out)


def _if_else_zero(condition: Array, value: Array, out: Array | None = None) -> Array:
    return np.positive(np.where(condition, value, 0.0), out)


_EXACT: dict[int, Callable[..., Any]] = {
    casadi.OP_ADD: np.add,
    casadi.OP_SUB: np.subtract,
    casadi.OP_MUL: np.multiply,
    casadi.OP_DIV: np.divide,
    casadi.OP_NEG: np.negative,
    casadi.OP_SQRT: np.sqrt,
    casadi.OP_SQ: np.square,
    casadi.OP_TWICE: _twice,
    casadi.OP_INV: np.reciprocal,
    casadi.OP_FABS: np.abs,
    casadi.OP_FMIN: np.fmin,
    casadi.OP_FMAX: np.fmax,
    casadi.OP_LT: np.less,
    casadi.OP_LE: np.less_equal,
    casadi.OP_EQ: np.equal,
    casadi.OP_NE: np.not_equal,
    casadi.OP_NOT: np.logical_not,
    casadi.OP_AND: np.logical_and,
    casadi.OP_OR: np.logical_or,
    casadi.OP_IF_ELSE_ZERO: _if_else_zero,
}
_MOVES = (casadi.OP_CONST, casadi.OP_INPUT, casadi.OP_OUTPUT)

Instruction = tuple[int, list[int], list[int], float]
"""CasADi's operation, the places that it reads and writes, and the constant if it loads one."""


class Workspace:
    """Has one row of `arguments` and one of `results` for each member. Only one thread may use it."""

    arguments: Array
    results: Array
    run: Callable[[], None]


def workspace(function: Any, parameters: Array) -> Workspace:
    """The fastest workspace for a batch with these `parameters`, one row a member."""
    if len(parameters) >= _LARGE_BATCH and (instructions := _exact_instructions(function)):
        return _Vectorised(function, instructions, parameters)
    return Interpreted(function, parameters)


class Interpreted(Workspace):
    """CasADi's own interpreter, on buffers. A plain call from Python would cost ten times as much."""

    def __init__(self, function: Any, parameters: Array) -> None:
        members = len(parameters)
        self.parameters = np.array(parameters, dtype=float, order="C")
        self.arguments = np.zeros((members, function.nnz_in(0)))
        self.results = np.zeros((members, function.nnz_out(0)))
        with SYMBOLIC_LOCK:
            self._function = function if members == 1 else function.map(members)
            self._buffer, self.run = self._function.buffer()
        self._buffer.set_arg(0, self.arguments.data)
        self._buffer.set_arg(1, self.parameters.data)
        self._buffer.set_res(0, self.results.data)


@lru_cache(maxsize=64)
def _exact_instructions(function: Any) -> list[Instruction]:
    """The function's instructions; none if numpy might round one of them in another way."""
    instructions = []
    for at in range(function.n_instructions()):
        operation = function.instruction_id(at)
        if operation not in _EXACT and operation not in _MOVES:
            return []
        constant = function.instruction_constant(at) if operation == casadi.OP_CONST else 0.0
        instructions.append((operation, function.instruction_input(at), function.instruction_output(at), constant))
    return instructions


class _Vectorised(Workspace):
    """numpy, with one array for each of CasADi's registers. What depends on the parameters alone is done once."""

    def __init__(self, function: Any, instructions: list[Instruction], parameters: Array) -> None:
        members = len(parameters)
        arguments = np.zeros((function.nnz_in(0), members))
        results = np.zeros((function.nnz_out(0), members))
        scratch = np.zeros((function.sz_w(), members))
        self.arguments = arguments.T
        self.results = results.T
        self._program: list[tuple[Callable[..., Any], tuple[Array, ...]]] = []

        registers: dict[int, Array] = {}
        varies: dict[int, bool] = {}  # whether a register's value depends on the arguments
        for operation, sources, targets, constant in instructions:
            target = targets[0]
            if operation == casadi.OP_CONST:
                registers[target] = np.full(members, constant)
                varies[target] = False
            elif operation == casadi.OP_INPUT:
                which, entry = sources
                varies[target] = which == 0
                registers[target] = arguments[entry] if which == 0 else np.array(parameters[:, entry])
            elif operation == casadi.OP_OUTPUT:
                result = results[targets[1]]
                if varies[sources[0]]:
                    self._program.append((np.copyto, (result, registers[sources[0]])))
                else:
                    result[:] = registers[sources[0]]
            elif any(varies[source] for source in sources):
                operands = (registers[source] for source in sources)
                self._program.append((_EXACT[operation], (*operands, scratch[target])))
                registers[target] = scratch[target]
                varies[target] = True
            else:
                with np.errstate(all="ignore"):
                    registers[target] = _EXACT[operation](*(registers[source] for source in sources), np.zeros(members))
                varies[target] = False
        self.run = self._run

    def _run(self) -> None:
        with np.errstate(all="ignore"):  # a branch that is not taken may divide by zero
            for operation, operands in self._program:
                operation(*operands)
