"""A rig's laws with its numbers: formulas and integration on arrays, for one rig or a batch."""

import math
from collections.abc import Iterable, Sequence
from operator import attrgetter
from threading import get_ident
from typing import Any

import casadi
import numpy as np

from tank_control.arrays import Array
from tank_control.plants.model.formulas import Entry
from tank_control.plants.model.integration import adaptive_step, fixed_step
from tank_control.plants.model.laws import Laws
from tank_control.plants.model.symbols import column, symbols
from tank_control.plants.model.tracing import SYMBOLIC_LOCK, Formula, Structure, parameter_symbols, trace
from tank_control.plants.model.workspaces import Interpreted, Workspace, workspace

_shape_of = attrgetter("shape")
_KEPT_CALLS = 64
_STRAGGLERS = 0.25  # once only this share of a batch has steps left to take, its members go on one by one


class _Call:
    """A workspace for arguments of given shapes, with views that have the batch's own axes."""

    def __init__(self, space: Workspace, batch: tuple[int, ...], sizes: Sequence[int]) -> None:
        self.space = space
        self.run = space.run
        self.results = space.results.reshape(*batch, space.results.shape[-1])
        arguments = space.arguments.reshape(*batch, space.arguments.shape[-1])
        self.arguments = np.split(arguments, np.cumsum(sizes[:-1], dtype=int), axis=-1)
        # A step's results are the first arguments of the next.
        self.carried = arguments[..., : self.results.shape[-1]]


class Model:
    """`laws` with `parameters`, a dataclass of arrays. Those that it names in `matrices` have two axes of their own.

    Any axes before those are a batch, which broadcasts with the batch axes of the arguments. Entries that are zero
    are left out of the traced functions, unless they are among `variable`. Any thread may call it.
    """

    def __init__(self, laws: Laws, parameters: Any, variable: Iterable[Entry] = ()) -> None:
        self.laws = laws
        self.parameters = parameters
        variable = set(variable)
        entries: list[Entry] = []
        values: list[Array] = []
        for field, array in vars(parameters).items():
            own_axes = 2 if field in parameters.matrices else 1
            used = np.any(array != 0, axis=tuple(range(array.ndim - own_axes)))
            for _, index in (entry for entry in variable if entry[0] == field):
                used[index] = True
            entries += [(field, tuple(index)) for index in np.argwhere(used).tolist()]
            values.append(array[..., used])
        self.batch: tuple[int, ...] = np.broadcast_shapes(*(each.shape[:-1] for each in values))
        self.structure = Structure(laws, tuple(vars(parameters)), tuple(entries))
        self.values = np.concatenate([np.broadcast_to(each, (*self.batch, each.shape[-1])) for each in values], -1)
        self._calls: dict[tuple[Any, ...], _Call] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_calls": {}}

    def _rows_of_values(self, batch: tuple[int, ...]) -> Array:
        count = self.values.shape[-1]
        return np.broadcast_to(self.values, (*batch, count)).reshape(math.prod(batch), count)

    def _load(self, formula: Formula, arguments: Sequence[Array]) -> _Call:
        """This thread's workspace for `formula`, with `arguments` written into it."""
        try:
            call = self._calls[(formula, get_ident(), *map(_shape_of, arguments))]
        except (KeyError, AttributeError):  # a list has no shape
            call = self._call_for(formula, tuple(map(np.shape, arguments)))
        for at, place in enumerate(call.arguments):
            place[...] = arguments[at]
        return call

    def _call_for(self, formula: Formula, shapes: tuple[tuple[int, ...], ...]) -> _Call:
        key = (formula, get_ident(), *shapes)
        if call := self._calls.get(key):
            return call
        sizes = tuple(shape[-1] for shape in shapes)
        batch = np.broadcast_shapes(self.batch, *(shape[:-1] for shape in shapes))
        space = workspace(trace(formula, self.structure, sizes), self._rows_of_values(batch))
        if len(self._calls) >= _KEPT_CALLS:
            self._calls = {}
        call = self._calls[key] = _Call(space, batch, sizes)
        return call

    def evaluate(self, formula: Formula, *arguments: Array) -> Array:
        """The results of `formula`, along the last axis."""
        call = self._load(formula, arguments)
        call.run()
        return call.results.copy(order="K")

    def advance_in_steps(self, state: Array, inputs: Array, inflow: Array, duration: float, count: int) -> Array:
        """The state after `duration` seconds, in `count` equal steps."""
        call = self._load(fixed_step, (state, inputs, inflow, np.array([duration / count])))
        call.run()
        for _ in range(count - 1):
            call.carried[...] = call.results
            call.run()
        return call.results.copy(order="K")

    def advance_adaptively(
        self, state: Array, inputs: Array, inflow: Array, duration: float, tolerance: Array
    ) -> Array:
        """The state after `duration` seconds, where no step errs by more than `tolerance`; NaN if none can be taken."""
        size = state.shape[-1]
        clock = np.array([duration, duration, 0.0])
        arguments = (state, clock, inputs, inflow, tolerance)
        call = self._load(adaptive_step, arguments)
        remaining = call.space.results[:, size]  # the clock follows the state, and begins with the time that remains
        stragglers = int(_STRAGGLERS * len(remaining))
        call.run()
        while np.count_nonzero(remaining) > stragglers:
            call.carried[...] = call.results
            call.run()
        if stragglers and np.count_nonzero(remaining):
            sizes = tuple(argument.shape[-1] for argument in arguments)
            self._finish_one_by_one(call, trace(adaptive_step, self.structure, sizes), size)
        return call.results[..., :size].copy()

    def _finish_one_by_one(self, call: _Call, function: Any, size: int) -> None:
        batch = call.space
        values = self._rows_of_values(call.results.shape[:-1])
        single = Interpreted(function, values[:1])
        carried = single.arguments[:, : single.results.shape[1]]
        for member in np.flatnonzero(batch.results[:, size]):
            single.parameters[0] = values[member]
            single.arguments[0] = batch.arguments[member]
            single.results[0] = batch.results[member]
            while single.results[0, size]:
                carried[...] = single.results
                single.run()
            batch.results[member] = single.results[0]

    def function(self, name: str, formula: Formula, sizes: dict[str, int], free: Sequence[Entry] = ()) -> Any:
        """`formula` as a CasADi function of the arguments in `sizes` and then, if any, of the `free` parameters.

        The other parameters are built in, so there can be no batch of them.
        """
        model = Model(self.laws, self.parameters, free)
        with SYMBOLIC_LOCK:
            arguments = {key: symbols(key, size) for key, size in sizes.items()}
            unknown = dict(zip(free, symbols("parameter", len(free)), strict=True))
            known = zip(model.structure.entries, model.values.tolist(), strict=True)
            p = parameter_symbols(model.structure, [unknown.get(entry, casadi.SX(value)) for entry, value in known])
            results = column(formula(self.laws, p, *arguments.values()))
            if free:
                arguments["parameters"] = list(unknown.values())
            inputs = [column(argument) for argument in arguments.values()]
            return casadi.Function(name, inputs, [casadi.cse(casadi.densify(results))], list(arguments), [name])
