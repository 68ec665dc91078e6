"""A form for the settings of one type of controller, made from its settings model."""

from collections.abc import Callable, Mapping
from typing import Any

from nicegui import ui

from tank_control.dashboard.fields import Field
from tank_control.dashboard.wording import unit_text
from tank_control.errors import InputError
from tank_control.experiments.catalogue import Row
from tank_control.files.documents import dump_yaml, parse_yaml
from tank_control.plants.rig import Rig

_DERIVED_DIGITS = 5
_GIVEN_DIGITS = 12  # an edit of one entry sends the whole matrix, and must not move the poles of the rest
_LONG_TEXT = 30  # characters; a field with more takes a whole row


def _rounded(value: Any, digits: int) -> Any:
    if isinstance(value, list):
        return [_rounded(item, digits) for item in value]
    if isinstance(value, dict):
        return {key: _rounded(item, digits) for key, item in value.items()}
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value


def value_at(settings: Mapping[str, Any], key: str) -> Any:
    """One of `settings`, which are by dotted key. A setting that is a mapping is put together from its parts."""
    if key in settings:
        return settings[key]
    inner = {each.removeprefix(f"{key}."): value for each, value in settings.items() if each.startswith(f"{key}.")}
    names = dict.fromkeys(each.split(".")[0] for each in inner)
    return {name: value_at(inner, name) for name in names} or None


def _kind_of_field(value: Any, row: Row | None) -> Any:
    if isinstance(value, bool):
        return ui.checkbox
    return ui.select if row and value in row.choices else ui.input


class SettingsForm(ui.element):
    """One field a setting. A value is typed as YAML, and an empty field stands for the default."""

    def __init__(self, rig: Rig, on_enter: Callable[[ui.element], None]) -> None:
        """`on_enter` is given each new text field, to bind its Enter key."""
        super().__init__("div")
        self.classes("form")
        self.fields: dict[str, Field] = {}
        self._rig = rig
        self._on_enter = on_enter
        self._shape: object = None  # the type, and the kind of each field

    def show(self, name: str, rows: list[Row], settings: Mapping[str, Any], given: Mapping[str, Any]) -> None:
        """Show the `settings` of the type `name`. Those that are not among the `given` ones are derived.

        The fields stay where they can, with the focus and any edit. With no `rows`, each setting gets a bare field.
        """
        by_key: dict[str, Row | None] = {row.key: row for row in rows} if rows else dict.fromkeys(settings)
        values = {key: value_at(settings, key) for key in by_key if key != "type"}
        kinds = {key: _kind_of_field(value, by_key[key]) for key, value in values.items()}
        if (name, kinds) != self._shape:
            self._shape = (name, kinds)
            self.clear()
            with self:
                self.fields = {key: self._add_field(key, kind, by_key[key]) for key, kind in kinds.items()}
        for key, value in values.items():
            if kinds[key] is ui.input:
                self._show_text(self.fields[key], value, _GIVEN_DIGITS if key in given else _DERIVED_DIGITS)
            else:
                self.fields[key].follow(value)

    def _add_field(self, key: str, kind: Any, row: Row | None) -> Field:
        with ui.element("div"):
            element = kind(list(row.choices), label=key) if row and kind is ui.select else kind(key)
            element.props("dense" if kind is ui.checkbox else "dense outlined autocomplete=off")
            if row:
                ui.label(self._hint(row)).classes("hint")
        if kind is ui.input:
            self._on_enter(element)
        return Field(element)

    def _hint(self, row: Row) -> str:
        sentences = ["Required."] if row.field.is_required() else []
        sentences.append(row.description)
        if row.quantity and (unit := unit_text(self._rig, row.quantity)):
            sentences.append(f"In {unit}.")
        return " ".join(sentences)

    @staticmethod
    def _show_text(field: Field, value: Any, digits: int) -> None:
        text = "" if value is None else dump_yaml(_rounded(value, digits), inline=True)
        field.follow(text)
        if len(text) > _LONG_TEXT:
            field.element.classes("long")

    def edits(self, section: str) -> dict[str, Any]:
        """The values that differ from those shown, by their dotted keys within an experiment."""
        edits = {}
        for key, field in self.fields.items():
            if field.edited:
                edits[f"{section}.{key}"] = _read(field, f"{section}.{key}")
        return edits


def _read(field: Field, key: str) -> Any:
    if not isinstance(field.element, ui.input):
        return field.element.value
    try:
        return parse_yaml(field.element.value or "")
    except InputError as error:
        raise error.within(key=key) from None
