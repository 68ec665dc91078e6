"""The controller's card: its type, its settings and its gains."""

from typing import Any

from nicegui import ui

from tank_control.controllers import CONTROLLERS
from tank_control.dashboard.feed import Feed
from tank_control.dashboard.fields import Field, drop_sent_edits, snapshot
from tank_control.dashboard.gains import GainTables
from tank_control.dashboard.settings_form import SettingsForm
from tank_control.dashboard.visitor import Visitor
from tank_control.dashboard.widgets import StatusLine, card, field_row
from tank_control.experiments.catalogue import Row, purpose_of, rows_of
from tank_control.plants.rig import Rig

_SECTION = "controller"
_FILE_KEYS = ("file", "origin")  # a running node opens no file for anyone; what was read from it is in the other keys


def _rows(name: str) -> list[Row]:
    """The settings of a built-in type. One that a rig names by an import path is never imported."""
    rows = rows_of(CONTROLLERS.find(name).Settings) if name in CONTROLLERS.names else []
    return [row for row in rows if row.key not in _FILE_KEYS]


def _purpose(name: str) -> str:
    return purpose_of(CONTROLLERS.find(name)) if name in CONTROLLERS.names else "a controller of your own."


class TuningCard:
    """Retunes the type that runs, or switches to another with the settings that were filled in for it.

    What was filled in for another type is its draft. A refused draft is put away, and comes back with that type.
    """

    def __init__(self, visitor: Visitor, namespace: str, rig: Rig) -> None:
        self._visitor = visitor
        self._namespace = namespace
        self._rig = rig
        self._shown: object = None  # the settings that the form was last given
        self._drafts: dict[str, SettingsForm] = {}  # by type
        with card("Controller"):
            row = field_row()
            self._purpose = StatusLine("hint", "type")
            self._draft_box = ui.element("div").classes("draft")
            with ui.element("div").classes("column-of-cards") as self._running_box:
                self._form = SettingsForm(rig, lambda field: visitor.on_enter(field, self._apply, self._outcome))
                self._form_end = field_row()
                self._gains = GainTables()
            self._outcome = StatusLine("outcome sticky", "controller")  # in view from either end of a long form
        with row:
            self._type = Field(ui.select(list(CONTROLLERS.names), label="Type").props("dense outlined").classes("type"))
            self._type.element.on_value_change(self._show_choice)
            visitor.button("Switch", self._switch, self._outcome)
        with self._form_end:
            visitor.button("Apply", self._apply, self._outcome)
            ui.label("An empty field is derived from the rig again.").classes("hint")

    @property
    def _feed(self) -> Feed:
        return self._visitor.room.feed(self._namespace)

    def refresh(self) -> None:
        """Follow the controller."""
        name = self._feed.controller_type
        resolved = self._feed.resolved.get(_SECTION, {})
        if resolved != self._shown:
            self._shown = resolved
            self._form.show(name, _rows(name), _within_section(resolved), self._feed.given_to_controller)
            self._form_end.set_visibility(bool(self._form.fields))
        for field in self._form.fields.values():
            field.mark()
        self._type.follow(name if name in CONTROLLERS.names else None)
        self._show_choice()
        self._gains.show(self._visitor.room.status(self._namespace).controller.get("gains", ""))
        self._outcome.refresh()

    def _chosen(self) -> str | None:
        """The type in the list, unless it is the one that runs."""
        name = self._type.element.value
        return name if name in CONTROLLERS.names and name != self._feed.controller_type else None

    def _show_choice(self) -> None:
        """Show the form of the type in the list, and say whether that one runs."""
        chosen = self._chosen()
        running = self._feed.controller_type
        if chosen and chosen not in self._drafts:
            self._drafts[chosen] = self._new_draft(chosen)
        for name, draft in self._drafts.items():
            draft.set_visibility(name == chosen)
        self._draft_box.set_visibility(chosen is not None)
        self._running_box.set_visibility(chosen is None)
        if chosen:
            advice = "Fill in what you want to set, and press Switch."
            self._purpose.say(f"{chosen} is not running yet. {advice} {_purpose(chosen)}", "warn")
        elif running and self._visitor.room.status(self._namespace).controller:
            self._purpose.say(f"{running}: {_purpose(running)}")
        else:
            self._purpose.say("The controller does not report. These were its last settings." if running else "")

    def _new_draft(self, name: str) -> SettingsForm:
        rows = _rows(name)
        ticks_and_lists = {row.key: row.field.default for row in rows if row.choices or row.field.annotation is bool}
        with self._draft_box:
            draft = SettingsForm(self._rig, lambda field: self._visitor.on_enter(field, self._switch, self._outcome))
        defaults = {key: value for key, value in ticks_and_lists.items() if isinstance(value, (bool, str))}
        draft.show(name, rows, defaults, {})
        return draft

    async def _switch(self) -> None:
        name = self._chosen()
        if name is None:
            self._outcome.say("Choose another type first.")
            return
        changes = {f"{_SECTION}.type": name} | self._drafts[name].edits(_SECTION)
        sent = snapshot([self._type, *self._form.fields.values()])
        await self._visitor.change(self._namespace, changes, self._outcome, f"switched to {name}")
        self.refresh()
        drop_sent_edits(sent)  # whatever the answer was, the card shows what runs

    async def _apply(self) -> None:
        changes = self._form.edits(_SECTION)
        if not changes:
            self._outcome.say("Nothing was changed.")
            return
        sent = snapshot(list(self._form.fields.values()))
        if await self._visitor.change(self._namespace, changes, self._outcome, "tuning changed"):
            self.refresh()
            drop_sent_edits(sent)


def _within_section(resolved: dict[str, Any]) -> dict[str, Any]:
    prefix = f"{_SECTION}."
    return {key.removeprefix(prefix): value for key, value in resolved.items() if key.startswith(prefix)}
