"""The base of every settings model. One definition gives validation, ROS parameters, lists and docs."""

import math
import operator
import re
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator, model_validator
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from tank_control.errors import InputError, suggest
from tank_control.files.units import quantity

Axis = Literal["state", "input", "sensor", "output"]
Numbers = float | list[float]
"""One number for all, or one each."""
Weights = float | list[float] | list[list[float]]
"""A symmetric matrix: one number for its whole diagonal, the diagonal, or a list of its rows."""

_COMPARISONS = {
    "gt": (operator.gt, "above"),
    "ge": (operator.ge, "at least"),
    "lt": (operator.lt, "below"),
    "le": (operator.le, "at most"),
}
# Limits for settings that state none of their own: far beyond any use, and they keep every product finite.
_LARGEST = {"level": 1e6, "difference": 1e6, "degC": 1e6, "s": 1e15}
_SHORTEST_TIME = 1e-12
ABSOLUTE_ZERO = -273.15
RIG_UNIT = re.compile(r"\b(level|difference|flow|input)\b(\^2)?")
"""The words in a setting's unit that stand for the rig's own units."""


class Layout(Protocol):
    """What settings need to know of a rig."""

    @property
    def lag_states(self) -> tuple[str, ...]:
        """The last states, which a setting need not name."""

    def names(self, axis: Axis) -> tuple[str, ...]:
        """The names along one kind of vector, in order."""

    def unit(self, unit: str, index: int = 0) -> str:
        """The unit that `level`, `difference`, `flow` or `input` stands for; any other is itself."""

    def unit_of(self, state: str, unit: str = "level") -> str:
        """The unit that `level`, `difference` or `flow` stands for in one state."""


@dataclass(frozen=True)
class Quantity:
    """How a numeric setting is read."""

    unit: str
    per: Axis | None
    bounds: tuple[tuple[str, float], ...]
    matrix: bool = False  # it also takes a symmetric matrix, whose diagonal has the bounds

    @property
    def range(self) -> str:
        """The bounds in words, such as "above 0 and at most 1"."""
        return " and ".join(f"{_COMPARISONS[name][1]} {bound:.10g}" for name, bound in self.bounds)

    def unit_for(self, layout: Layout | None, index: int = 0) -> str:
        """The unit of entry `index` on a rig: "input/difference" gives "V/m"."""
        if layout is None:
            return self.unit
        if self.unit.isalpha():
            return self._meaning(self.unit, layout, index)

        def factor(word: re.Match[str]) -> str:
            unit = self._meaning(word[1], layout, index) or "1"
            if re.fullmatch(r"[^/*^ ]+", unit):
                return f"{unit}{word[2] or ''}"
            return f"(({unit})*({unit}))" if word[2] else f"({unit})"

        return RIG_UNIT.sub(factor, self.unit)

    def _meaning(self, word: str, layout: Layout, index: int) -> str:
        if word in ("level", "difference", "flow") and self.per in ("state", "sensor", "output"):
            return layout.unit_of(layout.names(self.per)[index], word)
        return layout.unit(word, index)

    def _with_lags(self, value: Any, layout: Layout) -> Any:
        """A value for each state, from one that leaves out the flows of lagging pumps. Those get the lowest value."""
        lags = layout.lag_states
        lowest = max(dict(self.bounds).get("ge", 0.0), 0.0)
        named = len(layout.names("state")) - len(lags)
        if isinstance(value, Mapping):
            return dict.fromkeys(lags, lowest) | dict(value)
        if not isinstance(value, list):
            value = [value] * named
        if len(value) != named or any(isinstance(row, list) for row in value):
            return value
        return value + [lowest] * len(lags)

    def read(self, value: Any, layout: Layout | None) -> Any:
        """`value` in SI units, with its length and range checked."""
        if self.per is None or layout is None:
            return self._numbers(value, layout, 0)
        names = layout.names(self.per)
        if self.per == "state" and layout.lag_states:
            value = self._with_lags(value, layout)
        if isinstance(value, Mapping):
            for name in value:
                if name not in names:
                    raise InputError(f'"{name}" does not belong here. {suggest(name, names)}')
            if missing := [name for name in names if name not in value]:
                raise InputError(f"has no value for {', '.join(missing)}. Give one for each of {', '.join(names)}.")
            value = [value[name] for name in names]
        if isinstance(value, list) and len(value) != len(names):
            raise InputError(f"has {len(value)} values but needs {len(names)}: one for each of {', '.join(names)}.")
        if isinstance(value, list) and any(isinstance(row, list) for row in value):
            return self._matrix(value, layout, names)
        if isinstance(value, str):  # one quantity for all has to suit the unit of each
            numbers = self._numbers([value] * len(names), layout, 0)
            return numbers[0] if len(set(numbers)) == 1 else numbers
        return self._numbers(value, layout, 0)

    def _matrix(self, rows: list[Any], layout: Layout, names: tuple[str, ...]) -> list[list[float]]:
        """A weight or a covariance that is given row by row."""
        import numpy as np  # the commands that read no rig start without it

        listed = ", ".join(names)
        if not self.matrix:
            raise InputError(f"is a matrix, but must be one number, or a list with one for each of {listed}.")
        size = len(names)
        if not all(isinstance(row, list) and len(row) == size for row in rows):
            raise InputError(f"must have {size} rows of {size} numbers, one for each of {listed}.")
        units = [self.unit_for(layout, at) for at in range(size)]
        matrix = np.empty((size, size))
        for row, column in np.ndindex(size, size):
            if row == column:
                matrix[row, row] = self._numbers(rows[row][row], layout, row)
            else:
                matrix[row, column] = quantity(rows[row][column], units[row] if units[row] == units[column] else "")

        # With a diagonal of ones, the tests below do not depend on the units.
        roots = np.sqrt(np.abs(np.diag(matrix)))
        roots[roots == 0] = 1e-30
        scaled = np.clip(matrix / roots / roots[:, None], -1e6, 1e6)
        row, column = np.unravel_index(np.abs(scaled - scaled.T).argmax(), scaled.shape)
        if abs(scaled[row, column] - scaled[column, row]) > 1e-6:
            raise InputError(
                f"must be symmetric, but has {matrix[row, column]:.10g} in row {row + 1}, column {column + 1} and "
                f"{matrix[column, row]:.10g} across the diagonal from it. Make them equal."
            )
        may_be_singular = ("ge", 0) in self.bounds
        if np.linalg.eigvalsh(scaled).min() < (-1e-6 if may_be_singular else 1e-12):
            kind = "semidefinite" if may_be_singular else "definite"
            raise InputError(f"must be positive {kind}. Make the entries off the diagonal smaller.")
        symmetric: list[list[float]] = ((matrix + matrix.T) / 2).tolist()
        return symmetric

    def _numbers(self, value: Any, layout: Layout | None, index: int) -> Any:
        if isinstance(value, list):
            return [self._numbers(item, layout, at if self.per else 0) for at, item in enumerate(value)]
        unit = self.unit_for(layout, index)
        number = quantity(value, unit)
        if not all(_COMPARISONS[name][0](number, bound) for name, bound in self.bounds):
            raise InputError(f"is {f'{number:.10g} {unit}'.strip()}, but must be {self.range}.")
        self._check_size(number, unit)
        return number

    def _check_size(self, number: float, unit: str) -> None:
        if abs(number) > (largest := _LARGEST.get(self.unit, math.inf)):
            raise InputError(f"is {number:.10g} {unit}, beyond the limit of {largest:g} {unit}. Check its unit.")
        if unit == "s" and ("gt", 0) in self.bounds and number < _SHORTEST_TIME:
            raise InputError(f"is {number:.10g} s, below the limit of {_SHORTEST_TIME:g} s. Check its unit.")
        if unit == "degC" and number < ABSOLUTE_ZERO:
            raise InputError(f"is {number:.10g} degC, below absolute zero. Raise it.")


def setting(
    default: Any,
    description: str,
    *,
    unit: str | None = None,
    per: Axis | None = None,
    gt: float | None = None,
    ge: float | None = None,
    lt: float | None = None,
    le: float | None = None,
) -> Any:
    """Declare one field of a `Settings` class.

    With a `unit`, a `per` or a bound it is numeric, and also takes strings such as "14 cm".

    Args:
        default: `...` makes it required, and `None` means "derived from the rig".
        description: What it is for, as `tankctl list` and ROS show it.
        unit: The unit in which it is kept. `level`, `difference`, `flow` and `input` stand for the rig's own, also
            within others such as `input/difference`.
        per: It takes one number for all, or a list or mapping with one for each state, input, sensor or output.
        gt, ge, lt, le: It must be above, at least, below, or at most this.

    Example:
        >>> class Alarm(Settings):
        ...     band: float = setting(0.01, "The error that is tolerated.", unit="m", gt=0)
        >>> Alarm.parse({"band": "-2 mm"})
        Traceback (most recent call last):
        tank_control.errors.InputError: band: is -0.002 m, but must be above 0.
    """
    field: Any = Field(default, description=description)
    given = {"gt": gt, "ge": ge, "lt": lt, "le": le}
    bounds = tuple((name, bound) for name, bound in given.items() if bound is not None)
    if unit is not None or per or bounds:
        field.metadata.append(Quantity(unit or "", per, bounds))
    return field


def matrix_setting(default: Any, description: str, *, unit: str, per: Axis, ge: float, le: float) -> Any:
    """Declare a weight or a covariance, of the type `Weights`. `linear.weights.as_matrix` makes it an array.

    The bounds hold for its diagonal. It must be positive definite, or semidefinite where `ge` is 0.
    """
    field: Any = Field(default, description=description)
    field.metadata.append(Quantity(unit, per, (("ge", ge), ("le", le)), matrix=True))
    return field


def quantity_of(field: FieldInfo) -> Quantity | None:
    """The unit, axis and bounds of a numeric setting."""
    return next((item for item in field.metadata if isinstance(item, Quantity)), None)


def _key(name: str) -> str:
    """A field that is a Python keyword ends in an underscore, which its key does not."""
    return name.removesuffix("_")


def plain(value: Any) -> Any:
    """Arrays, tuples and numpy numbers as the lists and numbers that a file would give."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, (list, tuple)) else value


_S = TypeVar("_S", bound="Settings")


class Settings(BaseModel):
    """Settings that never change once made. Declare each field with `setting`.

    It is a pydantic model, and a validator refuses a value by raising `InputError`.

    Example:
        >>> class Filter(Settings):
        ...     time_constant: float = setting(5.0, "How slowly it follows.", unit="s", gt=0)
        >>> Filter.parse({"time_constant": "2 min"}).as_dict()
        {'time_constant': 120.0}
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        alias_generator=_key,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    @classmethod
    def fields(cls) -> dict[str, FieldInfo]:
        """The fields, by the keys that files use."""
        return {_key(name): field for name, field in cls.model_fields.items()}

    @classmethod
    def parse(cls: type[_S], values: Any, layout: Layout | None = None) -> _S:
        """Check `values` as they come from a file, for the rig that `layout` describes."""
        try:
            return cls.model_validate(plain(values), context=layout)
        except ValidationError as error:
            raise _explain(error.errors()) from None

    def as_dict(self) -> dict[str, Any]:
        """Every setting by its key, as plain values in SI units."""
        return self.model_dump(by_alias=True, warnings=False)

    def derive(self: _S, **derived: Any) -> _S:
        """A copy in which those of `derived` that were left open (None) are filled in."""
        return self.model_copy(
            update={name: plain(value) for name, value in derived.items() if getattr(self, name) is None}
        )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        if values is None:
            return {}
        if not isinstance(values, dict):
            return values
        keys = cls.fields()
        values = {_key(key) if key in cls.model_fields else key: value for key, value in values.items()}
        for key in values:
            if key not in keys:
                raise InputError(f"is not a known key. {suggest(key, keys)}", key=str(key))
        # A key left empty is a key left out.
        return {key: value for key, value in values.items() if value is not None}

    @field_validator("*", mode="before")
    @classmethod
    def _read_numbers(cls, value: Any, info: ValidationInfo) -> Any:
        field = cls.model_fields[info.field_name or ""]
        rule = quantity_of(field)
        return value if rule is None else cls._read_quantity(rule, value, field, info)

    @classmethod
    def _read_quantity(cls, rule: Quantity, value: Any, field: FieldInfo, info: ValidationInfo) -> Any:
        members = (field.annotation, *typing.get_args(field.annotation))  # of a union
        if any(typing.get_origin(member) is dict for member in members):
            if isinstance(value, dict):
                return {name: _read_entry(rule, name, item, info.context) for name, item in value.items()}
            return value
        return rule.read(value, info.context)


def _read_entry(rule: Quantity, name: str, value: Any, layout: Layout | None) -> Any:
    try:
        return rule.read(value, layout)
    except InputError as error:
        raise error.within(key=name) from None


def _explain(errors: Sequence[ErrorDetails]) -> InputError:
    """The first of pydantic's errors, in our words."""
    error = errors[0]
    # A union adds the member that was tried, such as "list[float]", to the location.
    parts = [part for part in error["loc"] if not (isinstance(part, str) and _is_type_name(part))]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts).lstrip(".")
    context = error.get("ctx", {})
    given = repr(error["input"])[:80]
    if isinstance(cause := context.get("error"), InputError):
        return cause.within(key=key)
    if error["type"] == "missing":
        return InputError("is missing. Add it.", key=key)
    if error["type"] == "literal_error":
        choices = [word.strip("' ") for word in context["expected"].replace(" or ", ",").split(",")]
        return InputError(f"{given} is not allowed. {suggest(error['input'], choices)}", key=key)
    if error["type"] in ("model_type", "dict_type"):
        return InputError(f"is {given}, but must be keys and values, as in {{key: value}}.", key=key)
    if error["type"] == "list_type":
        return InputError(f"is {given}, but must be a list. Put it in brackets, as in [first, second].", key=key)
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    return InputError(f"is {given}, but {message[0].lower()}{message[1:]}.", key=key)


def _is_type_name(part: str) -> bool:
    return "[" in part or part in ("float", "int", "str", "bool")
