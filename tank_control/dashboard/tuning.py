"""The controller's type, and a form made from its settings model."""

from typing import Any

from nicegui import ui

from tank_control.controllers import CONTROLLERS
from tank_control.dashboard.feed import Feed
from tank_control.dashboard.frame import Toned, Visitor, card, submit
from tank_control.dashboard.wording import unit_text
from tank_control.errors import InputError
from tank_control.experiments.catalogue import Row, purpose_of, rows_of
from tank_control.files.documents import dump_yaml, parse_yaml
from tank_control.plants.rig import Rig

_SECTION = "controller."


def _rounded(value: Any) -> Any:
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return float(f"{value:.5g}") if isinstance(value, float) else value


def _as_field(value: Any, row: Row | None) -> tuple[Any, Any]:
    """The kind of element for a setting, and what it shows."""
    if isinstance(value, bool):
        return ui.checkbox, value
    if row and value in row.choices:
        return ui.select, value
    return ui.input, "" if value is None else dump_yaml(_rounded(value), inline=True)


class Tuning:
    """One card. It offers the built-in types alone, and never imports one that a rig names."""

    def __init__(self, visitor: Visitor, namespace: str) -> None:
        self._visitor, self._namespace = visitor, namespace
        self._shown: dict[str, Any] | None = None
        self._shape: object = None  # the type, and the kind of each field
        self._fields: dict[str, Any] = {}
        self._values: dict[str, Any] = {}  # the rig's, as the fields show them
        self._sent: dict[str, Any] = {}  # what the fields held at the last Apply
        with card("Controller").classes("wide"):
            with ui.element("div").classes("fields"):
                self._type = ui.select(list(CONTROLLERS.names), label="Type").props("dense outlined").classes("type")
                ui.button("Switch", on_click=self._switch).props("no-caps unelevated")
            self._purpose, self._form = Toned("hint", "type"), ui.element("div").classes("form")
            self._outcome = Toned("outcome sticky", "controller")  # in view from either end of a long form

    def refresh(self, feed: Feed) -> None:
        """Follow the controller's settings. The fields stay where they can, with the focus and any unsent edit."""
        resolved = feed.resolved.get("controller", {})
        settings = {key.removeprefix(_SECTION): value for key, value in resolved.items() if key.startswith(_SECTION)}
        if settings == self._shown:
            return
        self._shown, name = settings, str(settings.get("type", ""))
        kind = CONTROLLERS.find(name) if name in CONTROLLERS.names else None
        rows = {row.key: row for row in rows_of(kind.Settings)} if kind else {}
        wanted = {key: _as_field(settings.get(key), rows.get(key)) for key in rows or settings if key != "type"}
        edited = [
            key for key, field in self._fields.items()
            if field.value != self._values[key] and field.value != self._sent.get(key)
        ]  # fmt: skip
        self._values = {key: value for key, (_, value) in wanted.items()}
        if (shape := (name, {key: element for key, (element, _) in wanted.items()})) != self._shape:
            self._shape, self._type.value = shape, name if kind else None
            purpose = purpose_of(kind) if kind else "a controller of your own."
            self._purpose.say(f"{name}: {purpose}" if name else "None reports.")
            self._build(shape[1], rows, feed.rig)
            edited = []
        for key in self._fields.keys() - edited:
            self._fields[key].value = self._values[key]

    def _build(self, elements: dict[str, Any], rows: dict[str, Row], rig: Rig | None) -> None:
        self._form.clear()
        with self._form:
            self._fields = {key: self._field(key, element, rows.get(key), rig) for key, element in elements.items()}
            if elements:
                with ui.element("div").classes("form-end"):
                    typed = [field for field in self._fields.values() if isinstance(field, ui.input)]
                    submit("Apply", typed, self._apply)
                    ui.label("An empty field is derived from the rig again.").classes("hint")

    def _field(self, key: str, element: Any, row: Row | None, rig: Rig | None) -> Any:
        with ui.element("div"):
            field = element(list(row.choices), label=key) if row and element is ui.select else element(key)
            field.props("dense" if element is ui.checkbox else "dense outlined")
            if row:
                unit = unit_text(rig, row.quantity.unit) if rig and row.quantity else ""
                ui.label(f"{row.description}{unit and f' In {unit}.'}").classes("hint")
        return field

    async def _switch(self) -> None:
        if self._type.value in CONTROLLERS.names:
            await self._visitor.change(self._namespace, {"controller.type": self._type.value}, self._outcome)

    async def _apply(self) -> None:
        changes = {}
        for key, field in self._fields.items():
            try:
                if field.value != self._values[key]:
                    changes[_SECTION + key] = (
                        parse_yaml(field.value or "") if isinstance(field, ui.input) else field.value
                    )
            except InputError as error:
                self._outcome.say(f"Refused: {error.within(key=_SECTION + key)}", "bad")
                return
        if changes:
            self._sent = {key: field.value for key, field in self._fields.items()}
            await self._visitor.change(self._namespace, changes, self._outcome)
        else:
            self._outcome.say("Nothing was changed.")
