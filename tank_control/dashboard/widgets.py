"""Small parts that both pages are built from."""

from collections.abc import Callable

from nicegui import ui


class StatusLine(ui.label):
    """Text with a tone: good, warn, bad, over or stale. Screen readers hear of a change."""

    def __init__(self, style: str, name: str) -> None:
        super().__init__()
        self.classes(style)
        self.props.update({"role": "status", "data-name": name})
        self._holds: Callable[[], bool] | None = None

    def say(self, text: str, tone: str = "", holds: Callable[[], bool] | None = None) -> None:
        """Show `text`. With `holds`, it is taken down by the first `refresh` at which that is false."""
        self._holds = holds
        if (text, tone) != (self.text, self.props.get("data-tone")):
            self.props["data-tone"] = tone
            self.set_text(text)
            self.update()

    def refresh(self) -> None:
        """Take down a message that is no longer true."""
        if self._holds is not None and not self._holds():
            self.say("")


def card(title: str) -> ui.element:
    """A titled box."""
    with ui.element("section").classes("card") as section:
        ui.label(title).classes("heading").props("role=heading aria-level=2")
    return section


def field_row() -> ui.element:
    """A row of fields and buttons that wraps."""
    return ui.element("div").classes("fields")
