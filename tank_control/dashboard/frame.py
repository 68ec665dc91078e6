"""What both pages have: their own address and title, the bar with Stop and Resume, and the token's form."""

import json
from urllib.parse import urlencode

from nicegui import ui

from tank_control.dashboard.access import Access
from tank_control.dashboard.visitor import Visitor
from tank_control.dashboard.widgets import StatusLine, field_row
from tank_control.dashboard.wording import rig_name

_WRONG_TOKEN = "That is not the token. The dashboard printed it when it started."


def address_of(namespace: str | None) -> str:
    """The address of a rig's page or, for None, of the lab's."""
    return "/lab" if namespace is None else f"/rig?{urlencode({'name': namespace})}"


class Frame:
    """The frame of the page of the rig in `namespace` or, for None, of the lab."""

    def __init__(self, visitor: Visitor, namespace: str | None) -> None:
        self._room = visitor.room
        self._namespace = namespace
        title = "Lab" if namespace is None else rig_name(namespace, capital=True)
        ui.page_title(f"{title} · tank_control")
        # What "/" shows depends on which rigs run, so a reload from there could bring another rig's page.
        ui.add_head_html(f"<script>history.replaceState(null, '', {json.dumps(address_of(namespace))})</script>")
        with ui.header().classes("bar"):
            row = ui.element("div").classes("bar-row")
            self._stop_message()
            self._resume_outcome = StatusLine("outcome", "resume")
        with row:
            with ui.element("div").classes("bar-title" if namespace is None else "bar-title own-row"):
                if namespace is not None:
                    ui.link("All rigs", address_of(None))
                ui.label(title).classes("title").props("role=heading aria-level=1")
            self.badge = StatusLine("badge", "state")
            with ui.element("div").classes("bar-buttons"):
                text = "Resume all" if namespace is None else "Resume"
                visitor.resume_button(text, self.namespaces, self._resume_outcome).props("outline")
                self._stop_button()

    def namespaces(self) -> list[str]:
        """The rigs that this page shows and commands."""
        return self._room.namespaces if self._namespace is None else [self._namespace]

    def _stop_button(self) -> None:
        button = ui.button("Stop all" if self._namespace is None else "Stop", color="negative").classes("stop")
        if self._namespace is not None:
            button.props.update({"data-rig": self._namespace, "data-rig-name": rig_name(self._namespace)})
        button.on("click", js_handler="() => stopButton.press(document.querySelector('.stop'))")

    def _stop_message(self) -> None:
        """The line that `stop.js` fills."""
        with ui.element("div").classes("stop-message"):
            ui.element("div").classes("outcome").props("role=alert data-name=stop")
            dismiss = ui.button("Dismiss").props("flat dense no-caps").classes("dismiss")
            dismiss.on("click", js_handler="() => stopButton.dismiss()")

    def refresh(self) -> None:
        """Take down what is no longer true."""
        self._resume_outcome.refresh()


def token_form(access: Access, namespace: str | None, *, was_wrong: bool) -> None:
    """The form that unlocks the page of `namespace`, and comes back to that page."""

    def unlock() -> None:
        text = (token.value or "").strip()
        if access.is_token(text):
            separator = "?" if namespace is None else "&"
            ui.navigate.to(f"{address_of(namespace)}{separator}{urlencode({'token': text})}")
        else:
            outcome.say(_WRONG_TOKEN, "bad")

    with ui.element("section").classes("card"):
        with field_row():
            ui.label("You are watching. To change anything, enter the token that the dashboard printed.")
            token = ui.input("Token", password=True).props("dense outlined").on("keydown.enter", unlock, [])
            ui.button("Unlock", on_click=unlock).props("no-caps unelevated").classes("needs-link")
        outcome = StatusLine("outcome", "token")
    if was_wrong:
        outcome.say(_WRONG_TOKEN, "bad")
