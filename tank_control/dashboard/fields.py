"""Fields that show the value in use, except while they hold an edit that has not been taken."""

import math
import re
from collections.abc import Sequence
from typing import Any

from nicegui import ui

from tank_control.arrays import Array
from tank_control.errors import InputError
from tank_control.files.units import quantity
from tank_control.results.shown_units import Scale

_DECIMAL_COMMA = re.compile(r"(\s*[-+\u2212]?\d*),(\d+)([^\d,.]*)")


class Field:
    """Wraps an input, a list or a checkbox. An edit is marked, with the value that is in use under it."""

    def __init__(self, element: Any) -> None:
        self.element = element
        self._in_use = element.value
        self._focused = False
        self.lags = False  # it shows an earlier value, since it has the focus
        element.on("focus", lambda: setattr(self, "_focused", True), [])
        element.on("blur", lambda: setattr(self, "_focused", False), [])
        element.on("keydown.esc", self.revert, [])

    @property
    def edited(self) -> bool:
        """Whether it holds something other than the value in use."""
        return bool(self.element.value != self._in_use)

    def follow(self, value: Any, *, drifting: bool = False) -> None:
        """Take the rig's value. One that is `drifting` with every sample would spoil typing, so it waits for that."""
        self.lags = drifting and self._focused and bool(self._in_use) and not self.edited
        if self.lags:
            self.mark()
            return
        if not self.edited:
            self.element.value = value
        self._in_use = value
        self.mark()

    def revert(self) -> None:
        """Drop the edit."""
        self.element.value = self._in_use
        self.mark()

    def mark(self) -> None:
        """Show whether it holds an edit."""
        in_use = "default" if self._in_use in ("", None) else self._in_use
        hint = f"In use: {in_use}" if self.edited else None
        if hint == self.element.props.get("hint"):
            return
        if hint:
            self.element.props["hint"] = hint
            self.element.classes(add="edited")
        else:
            del self.element.props["hint"]  # an empty one would keep its room
            self.element.classes(remove="edited")


def snapshot(fields: Sequence[Field]) -> list[tuple[Field, Any]]:
    """What the fields hold as they are sent."""
    return [(field, field.element.value) for field in fields]


def drop_sent_edits(sent: list[tuple[Field, Any]]) -> None:
    """Let the fields of a `snapshot` follow the rig again, but for those that have been edited since."""
    for field, value in sent:
        if field.element.value == value and not field.element.is_deleted:
            field.revert()


def read_number(text: str, name: str, scale: Scale) -> float:
    """A number that was typed in the unit of `scale`, or with a unit of its own, in SI units.

    A decimal comma is taken, but for one such as "1,200", which may mean either.
    """
    factor, unit = scale
    if not text.strip():
        raise InputError("is empty. Give a number.", key=name)
    if match := _DECIMAL_COMMA.fullmatch(text):
        whole, decimals, rest = match.groups()
        if len(decimals) == 3 and re.search("[1-9]", whole):
            raise InputError(
                f'"{text}" may mean {whole}.{decimals} or {whole}{decimals}. Write one of those.', key=name
            )
        text = f"{whole}.{decimals}{rest}"
    try:
        return float(f"{quantity(text, unit) / factor:.15g}")
    except InputError as error:
        raise error.within(key=name) from None


class NumberFields:
    """One field for each entry of a vector, in the units that the page shows."""

    def __init__(self, names: Sequence[str], scales: Sequence[Scale]) -> None:
        self._names = names
        self._scales = scales
        self._in_use = [math.nan] * len(names)
        # Not number fields: browsers drop a comma from those without a word.
        self.elements = [
            ui.input(name, suffix=unit).props("dense outlined autocomplete=off")
            for name, (_, unit) in zip(names, scales, strict=True)
        ]
        self.fields = [Field(element) for element in self.elements]

    def follow(self, values: Array, *, drifting: bool) -> None:
        """Take the rig's values, in SI units. See `Field.follow`."""
        self._in_use = values.tolist()
        for field, value, (factor, _) in zip(self.fields, self._in_use, self._scales, strict=True):
            digits = 4 if drifting else 6
            field.follow(f"{value * factor + 0.0:.{digits}g}" if math.isfinite(value) else "", drifting=drifting)

    def read(self) -> list[float]:
        """The values in SI units. One that was not edited is the rig's own, to its last digit."""
        values = []
        for field, in_use, name, scale in zip(self.fields, self._in_use, self._names, self._scales, strict=True):
            untouched = not field.edited and not field.lags and math.isfinite(in_use)
            values.append(in_use if untouched else read_number(field.element.value or "", name, scale))
        return values
