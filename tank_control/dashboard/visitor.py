"""One open page's commands: whether they may go out, and what is said of how they ended."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from nicegui import events, ui

from tank_control.dashboard.link import WITH_TICKET, is_fresh
from tank_control.dashboard.room import Room
from tank_control.dashboard.status import sentence
from tank_control.dashboard.widgets import StatusLine
from tank_control.dashboard.wording import rig_name
from tank_control.errors import InputError

LOCKED = "Not done: this page only watches until you enter the token."

_TOO_LATE = "Not done: the connection held it up for too long. Look at the rig, and press again."
_SUCCESS_SHOWN = 15.0  # s
_NOTICEABLE_PERIOD = 5.0  # s

_E = TypeVar("_E", bound=ui.element)


def _new_button(text: str) -> ui.button:
    """One that link.js disables while the page is out of date."""
    return ui.button(text).props("no-caps unelevated").classes("needs-link")


def _for_a_while() -> Callable[[], bool]:
    deadline = time.monotonic() + _SUCCESS_SHOWN
    return lambda: time.monotonic() < deadline


@dataclass(frozen=True)
class Visitor:
    """Every command but Stop is checked here, on the server, so disabling a button is never the protection."""

    room: Room
    may_change: bool

    def button(
        self,
        text: str,
        action: Callable[[], Awaitable[None]],
        outcome: StatusLine,
        fields: Sequence[ui.element] = (),
    ) -> ui.button:
        """A button for `action`, which Enter in any of `fields` presses too. An `InputError` shows in `outcome`."""
        for field in fields:
            self.on_enter(field, action, outcome)
        return self._bind(_new_button(text), "click", lambda ticket: action(), outcome)

    def on_enter(self, field: ui.element, action: Callable[[], Awaitable[None]], outcome: StatusLine) -> None:
        """Let Enter in `field` do `action`, by the same rules as a button."""
        self._bind(field, "keydown.enter", lambda ticket: action(), outcome)

    def resume_button(self, text: str, namespaces: Callable[[], Sequence[str]], outcome: StatusLine) -> ui.button:
        """A button that resumes those of `namespaces` whose stop the visitor has seen."""
        button = _new_button(text)
        return self._bind(button, "click", lambda ticket: self._resume(namespaces(), ticket, outcome), outcome)

    def _bind(self, element: _E, event: str, action: Callable[[float], Awaitable[None]], outcome: StatusLine) -> _E:
        async def pressed(arguments: events.GenericEventArguments) -> None:
            ticket = arguments.args
            if not self.may_change:
                outcome.say(LOCKED, "bad")
            elif not is_fresh(ticket):
                outcome.say(_TOO_LATE, "bad", _for_a_while())
            else:
                try:
                    await action(ticket)
                except InputError as error:
                    outcome.say(f"Refused: {error}", "bad")

        return element.on(event, pressed, js_handler=WITH_TICKET)

    async def change(self, namespace: str, changes: Mapping[str, Any], outcome: StatusLine, done: str) -> bool:
        """Change settings by dotted key, and say `done` or why not. Returns whether they were taken."""
        outcome.say("Sending…")
        answer = await self.room.change(namespace, changes)
        if answer.ok:
            self._report_success(namespace, changes, outcome, done)
        elif answer.refused:
            outcome.say(f"Refused: {answer.text}", "bad")
        else:
            outcome.say(f"Not confirmed: {answer.text}", "bad", self._until_change([namespace]))
        return answer.ok

    def _report_success(self, namespace: str, changes: Mapping[str, Any], outcome: StatusLine, done: str) -> None:
        status = self.room.status(namespace)
        period = self.room.feed(namespace).period
        warning = status.controller.get("warning")
        if warning and any(key.startswith("controller") for key in changes):
            outcome.say(
                f"In use, with a warning. {warning}",
                "warn",
                lambda: self.room.status(namespace).controller.get("warning") == warning,
            )
            return
        wait = f" It acts by the next sample; they are {period:g} s apart." if period >= _NOTICEABLE_PERIOD else ""
        outcome.say(f"Done: {done}.{wait}", "good", _for_a_while())

    async def _resume(self, namespaces: Sequence[str], ticket: float, outcome: StatusLine) -> None:
        self.room.look_again()
        stopped = [namespace for namespace in namespaces if self.room.status(namespace).awaits_resume]
        if not stopped:
            outcome.say("There is no stop to undo.", "warn", self._until_change(namespaces, _for_a_while()))
            return
        outcome.say("Asking to resume…", "warn")
        answers = await asyncio.gather(*(self.room.resume(namespace, ticket) for namespace in stopped))
        failures = [
            f"{rig_name(namespace)}: {answer.text.rstrip('.')}"
            for namespace, answer in zip(stopped, answers, strict=True)
            if not answer.ok
        ]
        if failures:
            outcome.say(sentence(f"Resume NOT confirmed by {'; '.join(failures)}"), "bad", self._until_change(stopped))
        else:
            plants = "the plant" if len(stopped) == 1 else f"{len(stopped)} plants"
            outcome.say(f"Resume confirmed by {plants}.", "good", self._until_change(stopped, _for_a_while()))

    def _until_change(self, namespaces: Sequence[str], also: Callable[[], bool] = lambda: True) -> Callable[[], bool]:
        """A condition that holds until one of these rigs stops, resumes, or loses or regains a node."""

        def situation() -> list[tuple[Any, ...]]:
            statuses = [self.room.status(namespace) for namespace in namespaces]
            return [(status.stopped, status.awaits_resume, status.runs, status.lacking) for status in statuses]

        before = situation()
        return lambda: situation() == before and also()
