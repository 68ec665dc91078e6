"""Running a traced function on numbers, with no allocation: write `arguments`, call `run`, read `results`.

CasADi's interpreter runs one member at a time. For a large batch it is ten times faster to let numpy run the same
instructions, each on all members at once, and faster again to compile them. All three give the same bits.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.plants.model.compiling import compile_program
from tank_control.plants.model.programs import OPERATIONS, Instruction, Program, program_of
from tank_control.plants.model.tracing import SYMBOLIC_LOCK

_LARGE_BATCH = 128  # members, from which numpy is faster than the interpreter
_WORTH_COMPILING = 200  # runs, which take numpy about as long as the compiler would need
_CACHE_LINE = 8  # numbers

_Call = tuple[Callable[..., Any], list[Array]]


class Workspace:
    """Has one row of `arguments` and one of `results` for each member. Only one thread may use it."""

    arguments: Array
    results: Array
    run: Callable[[], None]


def workspace(function: Any, parameters: Array) -> Workspace:
    """The fastest workspace for a batch with these `parameters`, one row a member."""
    if len(parameters) >= _LARGE_BATCH and (program := program_of(function)):
        return Vectorised(program, parameters)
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


class Vectorised(Workspace):
    """numpy, and after many runs machine code, if this machine has a C compiler. Each variable is a row of members."""

    def __init__(self, program: Program, parameters: Array) -> None:
        self._program = program
        self._memory = _aligned_rows(program.rows, len(parameters))
        memory = self._memory[:, : len(parameters)]
        self.arguments = memory[program.arguments].T
        self.results = memory[program.results].T
        self._runs = 0
        self.compiled: Callable[[], None] | None = None

        memory[program.parameters] = parameters.T
        for row, value in program.constants:
            memory[row] = value
        _execute(self._calls_of(program.preparation))
        self._calls = self._calls_of(program.body)
        self.run = self._run

    def _calls_of(self, instructions: tuple[Instruction, ...]) -> list[_Call]:
        return [
            (OPERATIONS[operation].numpy, [self._memory[row] for row in (*sources, target)])
            for operation, sources, target in instructions
        ]

    def _run(self) -> None:
        if self.compiled:
            self.compiled()
            return
        _execute(self._calls)
        self._runs += 1
        if self._runs == _WORTH_COMPILING:
            self.compile()

    def compile(self) -> None:
        """Go over to machine code, provided that it repeats the results of the last run."""
        compiled = compile_program(self._program, self._memory)
        if compiled is None:
            return
        expected = self.results.copy()
        self.results[...] = np.inf
        compiled()
        if np.array_equal(self.results, expected, equal_nan=True):
            self.compiled = compiled
        self.results[...] = expected


def _aligned_rows(rows: int, members: int) -> Array:
    """Zeros, padded so that every row begins at a cache line. Vector instructions are twice as fast on those."""
    padded = members + -members % _CACHE_LINE
    spare = np.zeros(rows * padded + _CACHE_LINE)
    first = -spare.ctypes.data // spare.itemsize % _CACHE_LINE
    return spare[first : first + rows * padded].reshape(rows, padded)


def _execute(calls: list[_Call]) -> None:
    with np.errstate(all="ignore"):  # a branch that is not taken may divide by zero
        for operation, operands in calls:
            operation(*operands)
