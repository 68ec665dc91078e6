"""The server's end of the link to one open page. `link.js` is the browser's end.

The browser asks for each refresh, so a slow one gets fewer and a stalled one none. Every refresh ends with a ticket:
the server's time. A button sends the newest ticket back, which says how old the view was on which it was pressed.
"""

import asyncio
import json
import time
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar

from nicegui import ui

from tank_control.dashboard.room import Room
from tank_control.dashboard.wording import rig_name

MAX_TICKET_AGE = 3.5  # s; just under the time after which link.js calls the link lost
WITH_TICKET = "() => link.press(emit)"  # the JavaScript handler of every command but Stop

_SCRIPTS = "".join(Path(__file__).with_name(name).read_text(encoding="utf-8") for name in ("stop.js", "link.js"))
_OLD_SURVEY = 1.0  # s
_LAST_WORDS = 0.3  # s for the last refresh to leave


def is_fresh(ticket: Any) -> bool:
    """Whether a command with this ticket has arrived in time."""
    return isinstance(ticket, (int, float)) and 0 <= time.monotonic() - ticket <= MAX_TICKET_AGE


class Link:
    """Calls `refresh` whenever the browser asks, and then tells it which of the page's rigs are stopped."""

    _open: ClassVar[weakref.WeakSet["Link"]] = weakref.WeakSet()

    def __init__(self, room: Room, namespaces: Callable[[], Sequence[str]], refresh: Callable[[], None]) -> None:
        self._room = room
        self._namespaces = namespaces
        self._refresh = refresh
        self._client = ui.context.client
        self._open.add(self)
        ui.add_head_html(f"<script>{_SCRIPTS}</script>")
        ui.on("refresh", self._answer, [])
        refresh()

    def _answer(self) -> None:
        if time.monotonic() - self._room.surveyed_at > _OLD_SURVEY:  # the server was held up
            self._room.look_again()
        self._send("refreshed")

    def _send(self, method: str) -> None:
        ticket = time.monotonic()
        self._refresh()
        rigs = {}
        for namespace in self._namespaces():
            status = self._room.status(namespace)
            rigs[namespace] = {
                "name": rig_name(namespace),
                "stopped": status.stop_confirmed,
                "runs": status.runs,
                "over": status.over,
            }
        self._client.run_javascript(f"link.{method}({ticket}, {json.dumps(rigs)})")

    @classmethod
    async def close_all(cls, room: Room) -> None:
        """Give each page a last refresh. A run that takes its dashboard with it must not look like a crash."""
        links = [link for link in cls._open if link._client.has_socket_connection and not link._client.is_deleted]
        if not links:
            return
        room.look_again()
        for link in links:
            with link._client:
                link._send("closed")
        await asyncio.sleep(_LAST_WORDS)
