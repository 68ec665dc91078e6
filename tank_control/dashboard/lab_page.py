"""The page of the whole lab: one tile a rig."""

from nicegui import ui

from tank_control.dashboard.frame import Frame, address_of
from tank_control.dashboard.link import Link
from tank_control.dashboard.room import Room
from tank_control.dashboard.status import Status
from tank_control.dashboard.widgets import StatusLine, card


class Tile:
    """A link to one rig, with its state, its error and what is wrong with it."""

    def __init__(self, namespace: str) -> None:
        with ui.link(target=address_of(namespace)).classes("card tile") as self.link:
            ui.label(namespace.strip("/") or "Rig with no namespace").classes("heading")
            self._badge = StatusLine("badge", "state")
            self._controller = ui.label()
            self._hint = ui.label().classes("hint")

    def show(self, status: Status) -> None:
        """Show the rig's present state."""
        self._badge.say(status.label, status.tone)
        self.link.classes(replace="card tile stale" if status.tone in ("stale", "over") else "card tile")
        kind = status.controller.get("type", "")
        self._controller.set_text(f"{kind}, error {status.error}" if kind and status.error else kind)
        explained = [status.meaning] if status.state == "timed_out" else []
        self._hint.set_text("\n".join([*explained, *status.problems]))


class LabPage:
    """Tiles appear and vanish with their rigs."""

    def __init__(self, room: Room, frame: Frame) -> None:
        self._room = room
        self._frame = frame
        with card("No rig is running") as self._empty:
            ui.label("Start one in a terminal, and it appears here by itself:")
            ui.label("tankctl up quanser_mpc").classes("command")
            ui.label(f"{room.where} For rigs on other PCs, start the dashboard with --lab FILE.").classes("hint")
        self._grid = ui.element("div").classes("tiles")
        self._tiles: dict[str, Tile] = {}
        Link(room, frame.namespaces, self._refresh)

    def _refresh(self) -> None:
        namespaces = self._room.namespaces
        self._frame.refresh()
        self._frame.badge.say(f"{len(namespaces)} {'rig' if len(namespaces) == 1 else 'rigs'}")
        self._empty.set_visibility(not namespaces)
        for gone in self._tiles.keys() - set(namespaces):
            self._tiles.pop(gone).link.delete()
        for place, namespace in enumerate(namespaces):
            if namespace not in self._tiles:
                with self._grid:
                    self._tiles[namespace] = Tile(namespace)
                self._tiles[namespace].link.move(self._grid, place)
            self._tiles[namespace].show(self._room.status(namespace))
