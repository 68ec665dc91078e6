"""A rig of the user's own equations."""

import re
from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.errors import InputError
from tank_control.plants.diagram import Diagram
from tank_control.plants.equations.diagram import diagram_of
from tank_control.plants.equations.file import EquationFile, State
from tank_control.plants.equations.fittable import EquationFittable
from tank_control.plants.equations.laws import EquationLaws, EquationParameters
from tank_control.plants.equations.parser import replace_names
from tank_control.plants.fittable import Key
from tank_control.plants.guards.base import Guard
from tank_control.plants.guards.options import GuardOptions
from tank_control.plants.model.formulas import Entry
from tank_control.plants.rig import Rig, Words

_NOISE = 2e-3  # of the narrowest span among the measured states


def _usual_value(state: State, set_point: float | None) -> float:
    """The best that the file says of a state's value at the operating point."""
    if set_point is not None:
        return set_point
    if state.guess is not None:
        return state.guess
    if state.min is not None and state.max is not None:
        return (state.min + state.max) / 2
    if state.min is not None:
        return state.min + max(abs(state.min), 1.0) / 2
    if state.max is not None:
        return state.max - max(abs(state.max), 1.0) / 2
    return 0.5  # not 0, where roots and logarithms have no slope


class EquationRig(Rig):
    """d(state)/dt = the file's equations + inflow. Each state's capacity is 1."""

    words = Words("state", "value")
    file: EquationFile
    laws: EquationLaws
    parameters: EquationParameters

    def __init__(self, file: EquationFile) -> None:
        super().__init__(file, tuple(file.states), tuple(file.inputs))
        states = file.states.values()
        inputs = file.inputs.values()
        self.laws = EquationLaws(file.trees, self.states, self.inputs, tuple(file.parameters))

        self.state_units = tuple(state.unit for state in states)
        self.input_units = tuple(each.unit for each in inputs)
        self.input_kinds = ("input",) * len(inputs)
        self.flow_names = tuple(f"equations.{name}" for name in self.states)
        shared = len({self.unit_of(name) for name in self.outputs}) == 1
        self.units = {
            word: self.unit_of(self.outputs[0], word) if shared else "" for word in ("level", "difference", "flow")
        }

        self.floor = np.full(len(states), -np.inf)
        self.ceiling = np.full(len(states), np.inf)
        self.state_min = np.array([-np.inf if state.min is None else state.min for state in states])
        self.state_max = np.array([np.inf if state.max is None else state.max for state in states])
        self.input_min = np.array([each.min for each in inputs])
        self.input_max = np.array([each.max for each in inputs])
        self.effective_min = self.input_min
        self.safe_input = np.array([each.safe for each in inputs])
        self._usual = np.array([_usual_value(state, file.controlled.get(name)) for name, state in file.states.items()])
        self._take(
            EquationParameters(
                values=np.array(list(file.parameters.values())),
                capacity=np.ones(len(states)),
                strength=np.ones(len(inputs)),
                safe=self.safe_input,
            )
        )
        self._check_values()
        self._choose_spans()

    def _describe(self) -> None:
        """The limits and spans stay those of the file's rig."""

    def _check_values(self) -> None:
        rates = self.rates(self._usual, (self.input_min + self.input_max) / 2)
        for name, rate in zip(self.states, rates, strict=True):
            if not np.isfinite(rate):
                point = ", ".join(f"{state} = {value:g}" for state, value in zip(self.states, self._usual, strict=True))
                cause = f"has no finite value at {point}. Look for a division by zero, a logarithm of a negative number"
                raise InputError(f"{cause} or an overflow, or give the states a guess.", key=f"equations.{name}")

    def _set_spans(self, values: Array) -> None:
        """A state's span is that of its limits, or else the size of its value."""
        limited = np.isfinite(self.state_max - self.state_min)
        self.span = np.where(
            limited, self.state_max - self.state_min, np.where(np.abs(values) > 1e-12, np.abs(values), 1.0)
        )
        self.span_start = np.where(limited, self.state_min, values - self.span / 2)
        self.sensor_range = (self.span_start - self.span, self.span_start + 2 * self.span)
        self.sensor_noise = _NOISE * float(self.span[self.sensor_index].min())

    def _choose_spans(self) -> None:
        """The search for the operating point needs spans, and better ones follow from its result."""
        self._set_spans(self._usual)
        try:
            self._set_spans(self.nearest_point.state)
        except InputError as error:
            raise error.within(key="controlled") from None

    @property
    def search_start(self) -> Array:
        return self._usual

    def unit_of(self, state: str, unit: str = "level") -> str:
        label = self.state_units[self.states.index(state)]
        if unit == "flow":
            return f"{label or 1}/s" if re.fullmatch(r"\w*", label) else f"({label})/s"
        return "K" if (unit, label) == ("difference", "degC") else label

    def _longest_substep(self) -> float:
        origin = self._origin
        fastest = float(np.abs(np.linalg.eigvals(origin.linearise(origin.nearest_point).A)).max())
        return max(min(0.02 * origin.time_scale, 0.2 / max(fastest, 1e-12)), 1e-3 * origin.time_scale)

    def parameter_keys(self) -> dict[Key, Entry]:
        return {("parameters", name): ("values", (at,)) for at, name in enumerate(self.file.parameters)}

    def _write_factors(self, document: dict[str, Any]) -> None:
        p = self.parameters
        stronger = {
            name: f"({safe!r} + {strength!r} * ({name} - {safe!r}))"
            for name, strength, safe in zip(self.inputs, p.strength.tolist(), p.safe.tolist(), strict=True)
            if strength != 1
        }
        for name, capacity in zip(self.states, p.capacity.tolist(), strict=True):
            text = replace_names(document["equations"][name], stronger)
            document["equations"][name] = text if capacity == 1 else f"({text}) / {capacity!r}"

    def fittable(self) -> EquationFittable:
        return EquationFittable(self, self.file)

    def _diagram(self) -> Diagram:
        return diagram_of(self, self.file)

    def guard(self, options: GuardOptions) -> Guard:
        everything = np.ones((len(self.states), len(self.inputs)), dtype=bool)
        return Guard(options, self.sensor_index, everything, self.safe_input)
