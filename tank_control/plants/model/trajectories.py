"""Long runs of fixed steps, and their sensitivities to the start, the inputs and some parameters.

A run is cut into blocks, and each block is one call into CasADi. The sensitivities follow from the derivatives of each
step: S[k+1] = A[k] S[k] + B[k].
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import casadi
import numpy as np

from tank_control.arrays import Array, Indices
from tank_control.plants.model.formulas import Entry, entry_of
from tank_control.plants.model.integration import fixed_step
from tank_control.plants.model.laws import Laws
from tank_control.plants.model.model import Model
from tank_control.plants.model.symbols import ParameterSymbols, Vector, column, scalars
from tank_control.plants.model.tracing import SYMBOLIC_LOCK, Structure, trace
from tank_control.plants.model.workspaces import Interpreted

_BLOCK = 64  # steps


@dataclass(frozen=True)
class Run:
    """A simulated trajectory, and what made it."""

    values: Array  # (entries,): the parameters
    inputs: Array  # (steps, inputs)
    durations: Array  # (steps,)
    states: Array  # (steps + 1, states)


@dataclass(frozen=True)
class Changes:
    """Several small changes to what made a `Run`, side by side."""

    start: Array  # (states, changes)
    values: Array  # (entries, changes)
    inputs: Mapping[int, Array]  # (steps, inputs), for those changes that touch the inputs


def _step(laws: Laws, p: ParameterSymbols, state: Vector, inputs: Vector, duration: Vector) -> Vector:
    return fixed_step(laws, p, state, inputs, [0.0] * len(state), duration)


@dataclass(frozen=True)
class _StepJacobian:
    """The Jacobian of a step by the state, the inputs and these entries of the parameters, side by side."""

    entries: tuple[Entry, ...]

    def __call__(self, laws: Laws, p: ParameterSymbols, state: Vector, inputs: Vector, duration: Vector) -> Vector:
        variables = [*state, *inputs, *(entry_of(p, entry) for entry in self.entries)]
        return scalars(casadi.jacobian(column(_step(laws, p, state, inputs, duration)), column(variables)))


@lru_cache(maxsize=64)
def _block_of_steps(structure: Structure, states: int, inputs: int) -> Any:
    """The function from a start, each step's inputs and duration, and each step's parameters, to the states after."""
    step = trace(_step, structure, (states, inputs, 1))
    with SYMBOLIC_LOCK:
        state = casadi.SX.sym("state", states)
        drive = casadi.SX.sym("drive", inputs + 1)
        values = casadi.SX.sym("values", len(structure.entries))
        after = step(casadi.vertcat(state, drive), values)
        return casadi.Function("step", [state, drive, values], [after]).mapaccum("steps", _BLOCK, {"base": -1})


def _blocks(steps: int) -> Iterator[slice]:
    return (slice(begin, min(begin + _BLOCK, steps)) for begin in range(0, steps, _BLOCK))


class Simulator:
    """Runs of one rig's `model`, in which `entries` of its parameters take other values. Only one thread may use it.

    The steps have no error control: the caller chooses them, and should check that halving them changes nothing.
    """

    def __init__(self, model: Model, entries: Sequence[Entry], states: int, inputs: int) -> None:
        model = Model(model.laws, model.parameters, entries)
        self._sizes = (states, inputs, 1)
        self._entries = tuple(entries)
        self._structure = model.structure
        self._places = [model.structure.entries.index(entry) for entry in entries]
        self._parameters = np.tile(model.values, (_BLOCK, 1))
        self._start = np.zeros(states)
        self._drive = np.ones((_BLOCK, inputs + 1))
        self._states = np.zeros((_BLOCK, states))
        self._function = _block_of_steps(model.structure, states, inputs)
        with SYMBOLIC_LOCK:
            self._buffer, self._run_block = self._function.buffer()
        for at, argument in enumerate((self._start, self._drive, self._parameters)):
            self._buffer.set_arg(at, argument.data)
        self._buffer.set_res(0, self._states.data)
        self._jacobians: Interpreted | None = None

    def run(self, values: Array, start: Array, inputs: Array, durations: Array) -> Run:
        """The states from `start` on, where `inputs[k]` acts for `durations[k]` seconds."""
        self._parameters[:, self._places] = values
        drive = np.column_stack([inputs, durations])
        states = np.empty((len(drive) + 1, len(start)))
        states[0] = start
        for block in _blocks(len(drive)):
            count = block.stop - block.start
            self._start[:] = states[block.start]
            self._drive[:count] = drive[block]
            self._run_block()
            states[block.start + 1 : block.stop + 1] = self._states[:count]
        return Run(values, inputs, durations, states)

    def _step_jacobians(self, run: Run, block: slice) -> list[Array]:
        """Of each step in `block`: by the state, by the inputs and by the entries."""
        if self._jacobians is None:
            function = trace(_StepJacobian(self._entries), self._structure, self._sizes)
            self._jacobians = Interpreted(function, self._parameters)
        count = block.stop - block.start
        states, inputs, _ = self._sizes
        self._jacobians.parameters[:, self._places] = run.values
        self._jacobians.arguments[:count] = np.column_stack(
            [run.states[block], run.inputs[block], run.durations[block]]
        )
        self._jacobians.run()
        return np.split(self._jacobians.results[:count].reshape(count, states, -1), [states, states + inputs], axis=-1)

    def effects(self, run: Run, changes: Changes, rows: Indices) -> Array:
        """How `run.states[rows]` would change, to first order, as (rows, states, changes). `rows` rise from 0."""
        effect = changes.start
        found = [effect[None]]
        for block in _blocks(len(run.durations)):
            A, by_inputs, by_values = self._step_jacobians(run, block)
            effects = by_values @ changes.values
            for change, inputs in changes.inputs.items():
                effects[..., change] += np.einsum("kij,kj->ki", by_inputs, inputs[block])
            for step_A, step_effect in zip(A, effects, strict=True):
                step_effect += step_A @ effect
                effect = step_effect
            first, last = np.searchsorted(rows, [block.start + 1, block.stop + 1])
            found.append(effects[rows[first:last] - block.start - 1])
        return np.concatenate(found)
