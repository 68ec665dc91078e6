"""Every setting, read from the settings models: for `tankctl list`, ROS parameters, forms and the manual."""

import inspect
import typing
from dataclasses import dataclass
from typing import Any, Literal

from pydantic.fields import FieldInfo

from tank_control.experiments.experiment import REGISTRIES, SECTIONS
from tank_control.files.documents import dump_yaml
from tank_control.settings import RIG_UNIT, Quantity, Settings, quantity_of

_RIG_UNITS = {"level": "m or degC", "difference": "m or K", "flow": "m^3/s or W", "input": "the pump's unit"}


def _unit_in_words(unit: str) -> str:
    """A setting's unit for any rig: "input/difference" gives "(the pump's unit)/(m or K)"."""
    return _RIG_UNITS.get(unit) or RIG_UNIT.sub(lambda word: f"({_RIG_UNITS[word[1]]}){word[2] or ''}", unit)


@dataclass(frozen=True)
class Row:
    """One setting, by its dotted key within its section."""

    key: str
    field: FieldInfo

    @property
    def description(self) -> str:
        """What it is for."""
        return self.field.description or ""

    @property
    def quantity(self) -> Quantity | None:
        """Its unit, axis and bounds, if it is numeric."""
        return quantity_of(self.field)

    @property
    def choices(self) -> tuple[Any, ...]:
        """The values that it can take, if there is a list of them."""
        members = (self.field.annotation, *typing.get_args(self.field.annotation))
        return tuple(value for kind in members if typing.get_origin(kind) is Literal for value in typing.get_args(kind))

    @property
    def terms(self) -> str:
        """Its default, unit, length and range, in words."""
        if self.field.is_required():
            terms = ["required"]
        elif self.field.default is None:
            terms = ["optional"]
        else:
            terms = [f"default {dump_yaml(self.field.default, inline=True)}"]
        if quantity := self.quantity:
            terms.append(_unit_in_words(quantity.unit))
            if quantity.per:
                or_matrix = ", or a matrix" if quantity.matrix else ""
                terms.append(f"one, or one for each {quantity.per}{or_matrix}")
            terms.append(quantity.range)
        terms.append(", ".join(map(str, self.choices)))
        return "; ".join(term for term in terms if term)


@dataclass(frozen=True)
class Entry:
    """A section, or one type of it, with its settings."""

    section: str
    type: str
    purpose: str
    rows: list[Row]


def rows_of(model: type[Settings], prefix: str = "") -> list[Row]:
    """A model's settings, with those of nested models by dotted key. Its own come before inherited ones."""
    order = [name.removesuffix("_") for kind in model.__mro__ for name in inspect.get_annotations(kind)]
    rows = []
    for key, field in sorted(model.fields().items(), key=lambda item: order.index(item[0])):
        nested = field.annotation
        if typing.get_origin(nested) is None and isinstance(nested, type) and issubclass(nested, Settings):
            rows += rows_of(nested, f"{prefix}{key}.")
        else:
            rows.append(Row(f"{prefix}{key}", field))
    return rows


def purpose_of(kind: type) -> str:
    """The first paragraph of a class's docstring, on one line."""
    return " ".join((inspect.getdoc(kind) or "").split("\n\n")[0].split())


def catalogue() -> list[Entry]:
    """Every built-in type and every other section. This imports them all."""
    kinds = [
        (section, name, registry.find(name)) for section, registry in REGISTRIES.items() for name in registry.names
    ]
    return [
        *(Entry(section, name, purpose_of(kind), rows_of(kind.Settings)) for section, name, kind in kinds),
        *(Entry(section, "", purpose_of(model), rows_of(model)) for section, model in SECTIONS.items()),
    ]
