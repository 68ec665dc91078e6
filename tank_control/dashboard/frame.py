"""What both pages have: the bar with the stop button, and requests that show how they ended."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

from nicegui import ui

from tank_control.dashboard.room import Room
from tank_control.dashboard.wording import describe_state

REFRESH = 0.5  # s
_LOCKED = "Not done: this page only watches until you enter the token."


class Toned(ui.label):
    """Text with a colour for good, warn, bad or stale. Screen readers hear of a change."""

    def __init__(self, style: str, name: str) -> None:
        super().__init__()
        self.classes(style)
        self.props.update({"role": "status", "data-name": name})

    def say(self, text: str, tone: str = "") -> None:
        """Show `text`, if that is a change."""
        if (text, tone) != (self.text, self.props.get("data-tone")):
            self.props["data-tone"] = tone
            self.set_text(text)
            self.update()

    def say_state(self, state: str) -> None:
        """Show a plant's state."""
        self.say(*describe_state(state)[:2])


@dataclass(frozen=True)
class Visitor:
    """One open page. Every request to a rig goes through here, so hiding a button is never the protection."""

    room: Room
    may_change: bool

    async def change(self, namespace: str, changes: Mapping[str, Any], outcome: Toned) -> None:
        """Change settings, and show whether they were taken or why not."""
        if not self.may_change:
            outcome.say(_LOCKED, "bad")
            return
        outcome.say("Sending…")
        answer = await self.room.change(namespace, changes)
        if answer.ok:
            outcome.say(f"Done: {answer.text}.", "good")
        else:
            outcome.say(f"{'Refused' if answer.refused else 'Not confirmed'}: {answer.text}", "bad")

    async def trigger(self, namespaces: Sequence[str], service: str, outcome: Toned) -> None:
        """Stop or resume rigs, and show which plants confirmed."""
        if not (self.may_change and namespaces):
            outcome.say("No rig was found, so nothing was stopped." if self.may_change else _LOCKED, "bad")
            return
        outcome.say(f"Asking to {service}…", "warn")
        answers = await asyncio.gather(*(self.room.trigger(namespace, service) for namespace in namespaces))
        failed = [f"{name}: {answer.text}" for name, answer in zip(namespaces, answers, strict=True) if not answer.ok]
        if failed:
            outcome.say(f"{service.capitalize()} NOT confirmed by {'; '.join(failed)}", "bad")
        else:
            plants = "the plant" if len(namespaces) == 1 else f"all {len(namespaces)} plants"
            # With its time, since it stays in view after someone else has undone it.
            outcome.say(f"{service.capitalize()} confirmed by {plants} at {time.strftime('%H:%M:%S')}.", "good")


def bar(visitor: Visitor, title: str, namespaces: Callable[[], Sequence[str]], *, one_rig: bool) -> Toned:
    """The bar that stays in view. Returns its badge, for the state."""
    with ui.header().classes("bar"):
        row, outcome = ui.element("div").classes("bar-row"), Toned("outcome", "stop")
        with row:
            with ui.element("div").classes("bar-title" + " own-row" * one_rig):
                if one_rig:
                    ui.link("All rigs", "/lab")
                ui.label(title).classes("title").props("role=heading aria-level=1")
            badge = Toned("badge", "state")
            with ui.element("div").classes("bar-buttons"):
                if one_rig:
                    resume = ui.button("Resume").props("outline no-caps")
                    resume.on_click(lambda: visitor.trigger(namespaces(), "resume", outcome))
                stop = ui.button("Stop" if one_rig else "Stop all", color="negative").classes("stop")
                stop.on_click(lambda: visitor.trigger(namespaces(), "stop", outcome))
    if not visitor.may_change:
        with ui.element("section").classes("card fields"):
            ui.label("You are watching. To change anything, enter the token that the dashboard printed.")
            token = ui.input("Token", password=True).props("dense outlined")
            submit("Unlock", [token], lambda: ui.navigate.to(f"/?{urlencode({'token': token.value})}"))
    return badge


def submit(text: str, fields: Sequence[ui.element], action: Callable[[], Any]) -> None:
    """A button for `action`, which Enter in any of `fields` presses too."""
    ui.button(text, on_click=action).props("no-caps unelevated")
    for field in fields:
        field.on("keydown.enter", action)


def card(title: str) -> ui.element:
    """A titled box."""
    with ui.element("section").classes("card") as section:
        ui.label(title).classes("heading").props("role=heading aria-level=2")
    return section
