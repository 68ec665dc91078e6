"""What every kind of rig offers to estimators, controllers and the simulator."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar, TypeVar, get_args

import numpy as np

from tank_control.arrays import Array, matvec
from tank_control.errors import InputError
from tank_control.linear.model import Equilibrium, LinearModel
from tank_control.plants.derivatives import Derivatives
from tank_control.plants.diagram import Diagram
from tank_control.plants.fittable import Fittable, Key
from tank_control.plants.guards.base import Guard
from tank_control.plants.guards.options import GuardOptions
from tank_control.plants.hydraulics import Hydraulics
from tank_control.plants.layout import RigFile
from tank_control.plants.model import formulas
from tank_control.plants.model.formulas import Entry
from tank_control.plants.model.laws import Laws
from tank_control.plants.model.model import Model
from tank_control.plants.steady.search import Balance
from tank_control.settings import Axis

MAX_SUBSTEPS = 100_000
_STEP_TOLERANCE = 1e-7  # of a state's span: the error of one adaptive step
_SUBSTEP_SLACK = 1.5  # a changed rig may be this many times faster before its substep is halved

_R = TypeVar("_R", bound="Rig")


@dataclass(frozen=True)
class Projection(Equilibrium):
    """The equilibrium nearest to a set point: its outputs, and why they differ from those asked, if they do."""

    value: Array
    reason: str


@dataclass(frozen=True)
class Words:
    """What a kind of rig calls things, for messages and labels."""

    part: str  # what a state belongs to, such as "tank"
    quantity: str  # what it measures, such as "level"


class Rig(ABC):
    """A plant model: capacity(state) * d(state)/dt = balance(state, inputs) + inflow.

    The last axis of an array is the vector, in the order of `states` or `inputs`; any axes before it are a batch.
    "Level" stands for any state, such as a zone's temperature, and "inflow" for what raises it, such as heat.
    States are in `state_units`, inputs in `input_units`, and times in seconds.

    >>> from tank_control import load_rig
    >>> rig = load_rig("quanser_single")
    >>> point = rig.operating_point
    >>> after = rig.advance(point.state, 0 * point.input, 2.0)
    >>> bool(after[0] < point.state[0])
    True
    """

    words: ClassVar[Words]
    is_linear: ClassVar[bool] = False  # every rig of this kind is
    usual_disturbance: ClassVar[str] = "inflow"  # or "output": where an observer should put what the model misses
    laws: Laws
    parameters: Any  # a frozen dataclass of arrays
    model: Model  # the laws with these parameters

    units: dict[str, str]  # what `level`, `difference` and `flow` are measured in
    state_units: tuple[str, ...]
    input_units: tuple[str, ...]
    input_kinds: tuple[str, ...]  # "pump", "valve", "cooler", "heater" or "input"
    flow_names: tuple[str, ...]

    floor: Array  # the levels that are physically possible
    ceiling: Array
    state_min: Array  # the working limits; infinite where there is none
    state_max: Array
    span_start: Array  # each level's usual range starts here
    span: Array  # and has this size, for scaling
    input_min: Array
    input_max: Array
    safe_input: Array  # what a stop sends
    effective_min: Array  # the lowest input that differs from `input_min` in effect: the dead zone's edge
    sensor_range: tuple[Array, Array]  # of a converter on each state
    sensor_noise: float  # a usual standard deviation

    def __init__(self, file: RigFile, states: tuple[str, ...], inputs: tuple[str, ...]) -> None:
        self.file = file
        self.states = states
        self.inputs = inputs
        self.delay = file.delay
        self.lag_states = tuple(file.lag_names().values())  # they come last, and a file need not name them
        self.sensors = tuple(file.sensors or (name for name in states if name not in self.lag_states))
        self.outputs = tuple(file.controlled)
        self.sensor_index = np.array([states.index(name) for name in self.sensors], dtype=np.intp)
        self.output_index = np.array([states.index(name) for name in self.outputs], dtype=np.intp)
        self.set_point: Array = np.array(list(file.controlled.values()), dtype=float)
        self._origin = self  # the rig of the file, from which a changed one was made
        self._no_inflow: Array = np.zeros(len(states))

    # What a kind of rig brings

    @abstractmethod
    def _describe(self) -> None:
        """Set the attributes that follow from `parameters`, such as the limits and the spans."""

    @abstractmethod
    def _longest_substep(self) -> Array | float:
        """The longest fixed integration step that is accurate, in s, for each member of a batch."""

    @abstractmethod
    def parameter_keys(self) -> dict[Key, Entry]:
        """For each number of the file that the laws use, its place in `parameters`."""

    @abstractmethod
    def _write_factors(self, document: dict[str, Any]) -> None:
        """Put those `parameters` into `document` that have no key of their own, such as a factor on a shape."""

    @abstractmethod
    def fittable(self) -> Fittable:
        """What identification may fit in this rig, and what its file could lack."""

    @abstractmethod
    def guard(self, options: GuardOptions) -> Guard:
        """A new guard for this rig."""

    @abstractmethod
    def _diagram(self) -> Diagram:
        """Its parts and how they are joined."""

    @cached_property
    def diagram(self) -> Diagram:
        """What a picture of it shows."""
        return self._diagram()

    @cached_property
    def hydraulics(self) -> Hydraulics | None:
        """Its water and pumps, for calibrating them; None if it has neither."""
        return None

    def default_weights(self, level_costs: Array, input_cost: float) -> tuple[Array, Array]:
        """The diagonals of Q and R for a quadratic design that is given none.

        This is Bryson's rule, for the design's costs of an error of each state's whole span and of a move across an
        input's whole range. A kind of rig whose spans say little about the errors that matter has weights of its own.
        """
        return level_costs / self.span**2, input_cost / self.input_range**2

    def coordinates(self, state: Array, index: Any = ...) -> Array:
        """The levels at `index`, in the coordinates in which set points are projected and smoothed."""
        return state

    def levels(self, coordinates: Array, index: Any = ...) -> Array:
        """The inverse of `coordinates`."""
        return coordinates

    # Names and units

    def names(self, axis: Axis) -> tuple[str, ...]:
        """The names along one kind of vector, in order."""
        return {"state": self.states, "input": self.inputs, "sensor": self.sensors, "output": self.outputs}[axis]

    def unit(self, unit: str, index: int = 0) -> str:
        """The unit that `level`, `difference` or `flow` stands for, or `input` for that input. Any other is itself."""
        return self.input_units[index] if unit == "input" else self.units.get(unit, unit)

    def unit_of(self, state: str, unit: str = "level") -> str:
        """The unit that `level`, `difference` or `flow` stands for in one state. States may differ in it."""
        own = self.state_units[self.states.index(state)]
        return own if state in self.lag_states else self.unit(unit)

    def has_parts_of(self, other: "Rig") -> bool:
        """Whether it is of the same kind, with the same tanks, pumps, sensors and outputs in the same order."""
        return type(self) is type(other) and all(self.names(axis) == other.names(axis) for axis in get_args(Axis))

    def as_dict(self) -> dict[str, Any]:
        """The rig as a file would give it, in SI units."""
        document = self.file.model_dump(by_alias=True, exclude_none=True, warnings=False)
        if self._origin is not self:
            self._require_one("be written as a file")
            for key, (field, index) in self.parameter_keys().items():
                value = float(getattr(self.parameters, field)[index])
                if value != getattr(self._origin.parameters, field)[index]:
                    section: Any = document
                    for step in key[:-1]:
                        section = section[step]
                    section[key[-1]] = value
            self._write_factors(document)
        return document

    # Other parameters

    def _take(self, parameters: Any) -> None:
        self.parameters = parameters
        self.model = Model(self.laws, parameters)
        self._describe()

    def with_parameters(self: _R, **parameters: Array) -> _R:
        """The rig with other values for some fields of `parameters`. `file` stays the one that it came from.

        The arrays may have leading batch axes. Such a rig has rates, steps and derivatives, but no single steady state.
        """
        rig = copy.copy(self)
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(rig, name)
        arrays = {field: np.asarray(values, dtype=float) for field, values in parameters.items()}
        rig._take(replace(self.parameters, **arrays))
        return rig

    def with_entries(self: _R, entries: Iterable[Entry], values: Array) -> _R:
        """The rig with single numbers of `parameters` replaced. The last axis of `values` has one for each entry."""
        arrays: dict[str, Any] = {}
        for at, (field, index) in enumerate(entries):
            if field not in arrays:
                old = getattr(self.parameters, field)
                own_shape = old.shape[-len(index) :]
                batch = np.broadcast_shapes(values.shape[:-1], old.shape[: -len(index)])
                arrays[field] = np.broadcast_to(old, batch + own_shape).copy()
            arrays[field][(..., *index)] = values[..., at]
        return self.with_parameters(**arrays)

    def perturbed(self: _R, areas: Array, outlets: Array, valves: Array) -> _R:
        """The rig with parameters multiplied by these factors: one a state, one a state, and one an input."""
        entries = tuple(entry for entry in self.model.structure.entries if entry[0] in self.laws.perturbed_fields)
        factors = (np.asarray(each, dtype=float) for each in (areas, outlets, valves))
        return self.with_entries(entries, self.model.evaluate(formulas.PerturbedEntries(entries), *factors))

    @property
    def _single(self) -> "Rig":
        """The rig whose operating point counts: itself or, for a batch, the one that it was made from."""
        return self._origin if self.model.batch else self

    def _require_one(self, action: str) -> None:
        if self.model.batch:
            raise ValueError(f"a batch of rigs cannot {action}. Make the one that you need by itself.")

    # Dynamics

    def rates(self, state: Array, inputs: Array, inflow: Array | None = None) -> Array:
        """The time derivative of the state, under an extra `inflow` into each state."""
        return self.model.evaluate(formulas.rates, state, inputs, self._no_inflow if inflow is None else inflow)

    def flows(self, state: Array, inputs: Array) -> dict[str, Array]:
        """What passes through each element, by names such as "tanks.tank1.outlet" and "pumps.pump1"."""
        values = self.model.evaluate(formulas.flows, state, inputs)
        return {name: values[..., at] for at, name in enumerate(self.flow_names)}

    def advance(
        self, state: Array, inputs: Array, duration: float, inflow: Array | None = None, *, coarse: float = 1.0
    ) -> Array:
        """The state after `duration` seconds. `coarse` lengthens the steps, where accuracy matters less."""
        inflow = self._no_inflow if inflow is None else inflow
        if self.laws.stiff:
            tolerance = _STEP_TOLERANCE * coarse**3 * self._origin.span
            return self.model.advance_adaptively(state, inputs, inflow, duration, tolerance)
        after = self.model.advance_in_steps(state, inputs, inflow, duration, self.substeps(duration, coarse))
        for substep, members in self._slower_members:
            count = _count_steps(duration, substep, coarse)
            after = np.where(members, self.model.advance_in_steps(state, inputs, inflow, duration, count), after)
        return after

    @cached_property
    def _member_substeps(self) -> Array:
        """Each member's step. It depends on that member alone, so that a draw rounds alone as it does in a batch."""
        if self._origin is self:
            return np.asarray(self._longest_substep())
        nominal = self._origin.substep
        with np.errstate(all="ignore"):
            halvings = np.ceil(np.log2(nominal / (_SUBSTEP_SLACK * self._longest_substep())))
        steps: Array = nominal / 2.0 ** np.fmax(halvings, 0.0)
        return steps

    @cached_property
    def _slower_members(self) -> list[tuple[float, Any]]:
        """The steps of a batch that are longer than `substep`, each with the members that take it."""
        steps = self._member_substeps
        return [(step, (steps == step)[..., None]) for step in np.unique(steps)[1:].tolist()]

    @cached_property
    def substep(self) -> float:
        """The longest fixed integration step that is accurate, in s. A stiff rig chooses its own steps."""
        return float(self._member_substeps.min())

    def substeps(self, duration: float, coarse: float = 1.0) -> int:
        """How many steps of `substep` fit `duration`."""
        return _count_steps(duration, self.substep, coarse)

    def effective_input(self, inputs: Array) -> Array:
        """The input that a linear model should be given: one inside the dead zone acts as its edge."""
        return np.maximum(inputs, self.effective_min)

    @property
    def input_range(self) -> Array:
        """How far each input can move with effect."""
        return self.input_max - self.effective_min

    # Derivatives

    def derivatives(self, state: Array, inputs: Array, inflow: Array | None = None) -> Derivatives:
        """The rates, and their derivatives by the state, the inputs and the inflow."""
        inflow = self._no_inflow if inflow is None else inflow
        values = self.model.evaluate(formulas.derivatives, state, inputs, inflow)
        return Derivatives.unpack(values, len(self.states), len(self.inputs))

    def error_effects(self, state: Array, inputs: Array) -> Array:
        """The net inflow's derivative by the `outlets` and then the `valves` of `perturbed`, one row a state."""
        factors = np.ones(len(self.states) + len(self.inputs))
        values = self.model.evaluate(formulas.error_effects, state, inputs, factors)
        return values.reshape(*values.shape[:-1], len(self.states), len(factors))

    @cached_property
    def _constancy(self) -> Mapping[str, bool]:
        flags = self.model.evaluate(formulas.constancy, self._no_inflow, self.input_max).reshape(-1, 2)[0]
        return {"capacity": bool(flags[0]), "B": bool(flags[1])}

    @property
    def input_affine(self) -> bool:
        """Whether B is the same everywhere, so that the inputs do not change A either."""
        return self._constancy["B"]

    @property
    def has_constant_capacity(self) -> bool:
        """Whether no capacity depends on the state, as a shaped tank's does."""
        return self._constancy["capacity"]

    def jacobians(self, state: Array) -> tuple[Array, Array]:
        """A and B at `state`. Where they depend on the inputs, those are the operating point's."""
        if not self.input_affine:
            found = self.derivatives(state, self._single.nearest_point.input)
            return np.ascontiguousarray(found.A), np.ascontiguousarray(found.B)
        return np.ascontiguousarray(self.derivatives(state, self.input_max).A), self._constant_B

    @cached_property
    def _constant_B(self) -> Array:
        return np.ascontiguousarray(self.derivatives(self.span_start + self.span / 2, self.input_max).B)

    def tangent(self, state: Array) -> tuple[Array, Array]:
        """A and c such that, near `state` and with the inputs at `effective_min`, `rates` is A x + c."""
        found = self.derivatives(state, self.effective_min)
        return found.A, found.rates - matvec(found.A, found.state)

    def capacity_at(self, state: Array) -> Array:
        """The inflow that raises each level by one unit a second: a tank's cross-section, a zone's heat capacity."""
        return self.model.evaluate(formulas.capacity, state)

    @cached_property
    def capacity(self) -> Array:
        """`capacity_at` the operating point."""
        if self.has_constant_capacity:
            return self.capacity_at(self._no_inflow)
        return self.capacity_at(self._single.nearest_point.state)

    def linearise(self, point: Equilibrium | None = None) -> LinearModel:
        """The continuous-time model about `point`, by default the operating point."""
        point = point or self.operating_point
        found = self.derivatives(point.state, point.input)
        identity = np.eye(len(self.states))
        return LinearModel(
            A=found.A.copy(),
            B=found.B.copy(),
            E=np.diag(found.E),
            C=identity[self.output_index],
            Cs=identity[self.sensor_index],
            state=point.state,
            input=point.input,
        )

    @cached_property
    def time_scale(self) -> float:
        """The slowest time constant or, where nothing drains, the time that filling takes, in s."""
        model = self.linearise(self.nearest_point)
        speeds = np.abs(np.linalg.eigvals(model.A))
        driven = np.abs(model.B) @ self.input_range / self.span
        filling = float(driven.max())
        if self.lag_states:  # a lag only passes its input on, and its own speed says nothing of the tanks'
            tanks = -len(self.lag_states)
            speeds = np.abs(np.linalg.eigvals(model.A[:tanks, :tanks]))
            driven = driven[:tanks] + np.abs(model.A[:tanks, tanks:]) @ self.span[tanks:] / self.span[:tanks]
            filling = float(driven.max())
        speeds = speeds[speeds > 1e-9 * max(speeds.max(), filling)]
        if not len(speeds) and not filling:
            raise InputError("nothing moves at the operating point, whatever the inputs. Choose another.", key="rig")
        return 1 / float(speeds.min()) if len(speeds) else 1 / filling

    # Steady states

    def net_inflow(self, coordinates: Array, inputs: Array) -> tuple[Array, Array, Array]:
        """Each state's net inflow and its Jacobians by `coordinates` and `inputs`, continued past every limit."""
        size = len(self.states)
        values = self.model.evaluate(formulas.continued_balance, coordinates, inputs)
        rows = (*values.shape[:-1], size, -1)
        inputs_start = size + size * size
        return (
            values[..., :size],
            values[..., size:inputs_start].reshape(rows),
            values[..., inputs_start:].reshape(rows),
        )

    @property
    def search_start(self) -> Array:
        """The state from which steady states are searched for."""
        return self.span_start + self.span / 2

    def project(
        self,
        outputs: Array,
        inflow: Array | None = None,
        *,
        margin: float = 0.0,
        lowest: Array | None = None,
        highest: Array | None = None,
    ) -> Projection:
        """The nearest outputs that the rig can hold with its levels between `lowest` and `highest`.

        These default to the working limits. A `margin` is the share of each input's range, and of each
        level's distance above its floor, that is kept in reserve. Outputs that can be held come back unchanged.
        """
        return self._project(Balance(self, inflow, self.anchor), outputs, margin, lowest, highest)

    def _project(
        self, balance: Balance, outputs: Array, margin: float, lowest: Array | None, highest: Array | None
    ) -> Projection:
        lowest = np.maximum(self.state_min if lowest is None else lowest, self.floor)
        highest = np.minimum(self.state_max if highest is None else highest, self.ceiling)
        if margin:
            room = highest - self.floor
            highest = highest - margin * np.where(np.isfinite(room), room, self.span)
        outputs = np.asarray(outputs, dtype=float)
        state, inputs, reason = balance.nearest(outputs, lowest, highest, margin)
        return Projection(state, inputs, state[self.output_index] if reason else outputs, reason)

    def equilibrium(self, outputs: Array, inflow: Array | None = None) -> Equilibrium:
        """The state and input that hold `outputs`, or an error that says why nothing does."""
        return self._held(self.project(outputs, inflow, lowest=self.floor, highest=self.ceiling))

    def _held(self, point: Projection) -> Equilibrium:
        if point.reason:
            values = point.value.round(12) + 0.0
            nearest = ", ".join(f"{name}: {value:.4g}" for name, value in zip(self.outputs, values, strict=True))
            cause = f"cannot be held: {point.reason}. The nearest that can is {{{nearest}}}."
            raise InputError(cause, key="controlled")
        return Equilibrium(point.state, point.input)

    def steady_state(self, inputs: Array, inflow: Array | None = None) -> Array | None:
        """Where a constant input would leave the levels if no tank had a top; None if they never settle."""
        return Balance(self, inflow, self.anchor).settle(self.effective_input(inputs))

    @cached_property
    def anchor(self) -> Equilibrium | None:
        """Of several steady states, the one nearest to this is chosen. None stands for the middle of every range."""
        self._require_one("have one steady state")
        if not self.laws.stiff:
            return None
        try:
            return self.nearest_point
        except InputError:
            return None

    @cached_property
    def operating_point(self) -> Equilibrium:
        """The equilibrium at the rig file's `controlled` levels."""
        try:
            return self._held(self.nearest_point)
        except InputError as error:
            raise error.within(key="rig") from None

    @cached_property
    def nearest_point(self) -> Projection:
        """The operating point or, where it cannot be held, the nearest that can."""
        self._require_one("have one steady state")
        return self._project(Balance(self, None, None), self.set_point, 0.0, self.floor, self.ceiling)


@lru_cache(maxsize=256)
def _count_steps(duration: float, substep: float, coarse: float) -> int:
    if duration > MAX_SUBSTEPS * substep * coarse:
        raise InputError(
            f"the rig changes within {substep:.3g} s, so {duration:g} s would take more than the limit of "
            f"{MAX_SUBSTEPS} integration steps. Shorten the period, or check the rig's units."
        )
    return max(1, math.ceil(duration / (substep * coarse) - 1e-9))
