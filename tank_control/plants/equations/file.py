"""The file of a rig of equations. Its numbers are taken as written, and a unit is only a label."""

import re
from functools import cached_property

from pydantic import model_validator

from tank_control.errors import InputError, suggest
from tank_control.plants.equations.parser import FUNCTIONS, NAME, Tree, names_in, parse
from tank_control.plants.layout import MAX_PARTS, RigFile, check_distinct
from tank_control.settings import Settings, setting

_LARGEST = 1e15


def _check_order(lowest: float | None, highest: float | None) -> None:
    if lowest is not None and highest is not None and lowest >= highest:
        raise InputError(f"is {lowest:g}, not below the max of {highest:g}. Lower it.", key="min")


class State(Settings):
    """One state."""

    unit: str = setting("", "A label for plots and reports.")
    min: float | None = setting(None, "Lowest working value. Default: no limit.", ge=-_LARGEST, le=_LARGEST)
    max: float | None = setting(None, "Highest working value. Default: no limit.", ge=-_LARGEST, le=_LARGEST)
    guess: float | None = setting(
        None, "Roughly its value at the operating point, to choose among equilibria.", ge=-_LARGEST, le=_LARGEST
    )

    @model_validator(mode="after")
    def _ordered(self) -> "State":
        _check_order(self.min, self.max)
        return self


class Input(Settings):
    """One input."""

    unit: str = setting("", "A label for plots and reports.")
    min: float = setting(0.0, "The smallest input.", ge=-_LARGEST, le=_LARGEST)
    max: float = setting(..., "The largest input.", ge=-_LARGEST, le=_LARGEST)
    safe: float = setting(0.0, "The input when stopped.")

    @model_validator(mode="after")
    def _ordered(self) -> "Input":
        _check_order(self.min, self.max)
        if not self.min <= self.safe <= self.max:
            given = f"is {self.safe:g}" if "safe" in self.model_fields_set else "is 0 by default"
            cause = f"{given}, outside {self.min:g} to {self.max:g}. Give the input that a stop should send."
            raise InputError(cause, key="safe")
        return self


class EquationFile(RigFile):
    """States, inputs, parameters, and the derivative of each state."""

    part_sections = ("states", "inputs", "equations")

    states: dict[str, State] = setting(..., "The states by name, in vector order.")
    inputs: dict[str, Input] = setting(..., "The inputs by name, in vector order.")
    parameters: dict[str, float] = setting({}, "Numbers by name.", ge=-1e100, le=1e100)
    equations: dict[str, str] = setting(..., "The derivative of each state, per second.")
    controlled: dict[str, float] = setting(..., "The outputs, with their operating values.", ge=-_LARGEST, le=_LARGEST)

    @cached_property
    def trees(self) -> tuple[Tree, ...]:
        """The parsed equations, in the order of the states."""
        names = [*self.states, *self.inputs, *self.parameters]
        trees = []
        for state in self.states:
            try:
                trees.append(parse(self.equations[state], names))
            except InputError as error:
                raise error.within(key=f"equations.{state}") from None
        return tuple(trees)

    @model_validator(mode="after")
    def _is_complete(self) -> "EquationFile":
        self.check_names("states", self.states, "inputs", self.inputs)
        if len(self.parameters) > 5 * MAX_PARTS:
            raise InputError(f"has more than the limit of {5 * MAX_PARTS} entries.", key="parameters")
        for section in ("states", "inputs", "parameters"):
            for name in getattr(self, section):
                if not re.fullmatch(NAME, name) or name in FUNCTIONS:
                    fix = "Use letters, digits and _, and no function's name."
                    raise InputError(f"{name[:100]!r} cannot stand in an equation. {fix}", key=section)
        check_distinct(self.states, self.inputs, "inputs")
        check_distinct([*self.states, *self.inputs], self.parameters, "parameters")
        for name in self.equations:
            if name not in self.states:
                raise InputError(f'"{name}" is not a state. {suggest(name, self.states)}', key="equations")
        for name in self.states:
            if name not in self.equations:
                raise InputError("is missing. Give the derivative of every state.", key=f"equations.{name}")
        used = {name for tree in self.trees for name in names_in(tree)}
        for name in self.inputs:
            if name not in used:
                raise InputError("is in no equation. Use it, or remove it.", key=f"inputs.{name}")
        return self
