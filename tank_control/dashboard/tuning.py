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


class Tuning:
    """One card. It offers the built-in types alone, and never imports one that a rig names."""

    def __init__(self, visitor: Visitor, namespace: str) -> None:
        self._visitor, self._namespace = visitor, namespace
        self._shown: dict[str, Any] | None = None
        self._fields: dict[str, tuple[Any, Any]] = {}  # by key: the element, and the value that it was made with
        with card("Controller").classes("wide"):
            with ui.element("div").classes("fields"):
                self._type = ui.select(list(CONTROLLERS.names), label="Type").props("dense outlined").classes("type")
                ui.button("Switch", on_click=self._switch).props("no-caps unelevated")
            self._outcome, self._purpose = Toned("outcome", "controller"), Toned("hint", "type")
            self._form = ui.element("div").classes("form")

    def refresh(self, feed: Feed) -> None:
        """Make the form anew when the controller's settings have changed."""
        resolved = feed.resolved.get("controller", {})
        settings = {key.removeprefix(_SECTION): value for key, value in resolved.items() if key.startswith(_SECTION)}
        if settings == self._shown:
            return
        self._shown, name = settings, str(settings.get("type", ""))
        kind = CONTROLLERS.find(name) if name in CONTROLLERS.names else None
        self._type.value = name if kind else None
        self._purpose.say(
            f"{name}: {purpose_of(kind) if kind else 'a controller of your own.'}" if name else "None reports."
        )
        rows = {row.key: row for row in rows_of(kind.Settings)} if kind else {}
        self._form.clear()
        with self._form:
            keys = [key for key in rows or settings if key != "type"]
            self._fields = {key: self._field(key, settings.get(key), rows.get(key), feed.rig) for key in keys}
            if keys:
                with ui.element("div").classes("form-end"):
                    typed = [field for field, _ in self._fields.values() if isinstance(field, ui.input)]
                    submit("Apply", typed, self._apply)
                    ui.label("An empty field is derived from the rig again.").classes("hint")

    def _field(self, key: str, value: Any, row: Row | None, rig: Rig | None) -> tuple[Any, Any]:
        field: Any
        with ui.element("div"):
            if isinstance(value, bool):
                field = ui.checkbox(key, value=value).props("dense")
            elif row and value in row.choices:
                field = ui.select(list(row.choices), label=key, value=value).props("dense outlined")
            else:
                text = "" if value is None else dump_yaml(_rounded(value), inline=True)
                field = ui.input(key, value=text).props("dense outlined")
            if row:
                unit = unit_text(rig, row.quantity.unit) if rig and row.quantity else ""
                ui.label(f"{row.description}{unit and f' In {unit}.'}").classes("hint")
        return field, field.value

    async def _switch(self) -> None:
        if self._type.value in CONTROLLERS.names:
            await self._visitor.change(self._namespace, {"controller.type": self._type.value}, self._outcome)

    async def _apply(self) -> None:
        changes = {}
        for key, (field, before) in self._fields.items():
            try:
                if field.value != before:
                    changes[_SECTION + key] = (
                        parse_yaml(field.value or "") if isinstance(field, ui.input) else field.value
                    )
            except InputError as error:
                self._outcome.say(f"Refused: {error.within(key=_SECTION + key)}", "bad")
                return
        if changes:
            await self._visitor.change(self._namespace, changes, self._outcome)
        else:
            self._outcome.say("Nothing was changed.")
