"""The page of the whole lab: one tile a rig."""

from urllib.parse import urlencode

from nicegui import ui

from tank_control.dashboard.frame import REFRESH, Toned, Visitor, bar, card
from tank_control.dashboard.room import Room
from tank_control.dashboard.wording import describe_state
from tank_control.results.shown_units import error_scale


class Tile:
    """A link to one rig, with its state and its error."""

    def __init__(self, namespace: str) -> None:
        self._namespace = namespace
        with ui.link(target=f"/rig?{urlencode({'name': namespace})}").classes("card tile") as self.link:
            ui.label(namespace.strip("/") or "Rig with no namespace").classes("heading")
            self._badge, self._error = Toned("badge", "state"), ui.label()
            self._problem = ui.label().classes("hint")

    def refresh(self, room: Room) -> None:
        """Show what the rig's nodes last reported."""
        state, report = room.state(self._namespace), room.reports.get(self._namespace)
        self._badge.say_state(state)
        self.link.classes(replace="card tile stale" if describe_state(state)[1] == "stale" else "card tile")
        controller = report.nodes.get("controller") if report else None
        if controller is None or controller.silent:
            self._error.set_text("No controller")
        else:
            error = controller.number("error")
            scale, unit = error_scale("m" if controller.values.get("unit") == "m" else "K")
            size = "unknown" if error is None else f"{error * scale:.2f}\xa0{unit}"
            self._error.set_text(f"{controller.values.get('type', 'Controller')}, error {size}")
        self._problem.set_text(next(iter(room.problems(self._namespace)), ""))


class LabPage:
    """Tiles appear and vanish with their rigs."""

    def __init__(self, visitor: Visitor) -> None:
        self._room = room = visitor.room
        self._count = bar(visitor, "Lab", lambda: room.namespaces, one_rig=False)
        with card("No rig is running") as self._empty:
            ui.label("Start one in a terminal, and it appears here by itself:")
            ui.label("tankctl up quanser_mpc").classes("command")
            ui.label(f"{room.where} For rigs on other PCs, start the dashboard with --lab FILE.").classes("hint")
        self._grid = ui.element("div").classes("tiles")
        self._tiles: dict[str, Tile] = {}
        self._refresh()
        ui.timer(REFRESH, self._refresh)

    def _refresh(self) -> None:
        namespaces = self._room.namespaces
        self._empty.set_visibility(not namespaces)
        self._count.say(f"{len(namespaces)} {'rig' if len(namespaces) == 1 else 'rigs'}")
        for gone in self._tiles.keys() - set(namespaces):
            self._tiles.pop(gone).link.delete()
        for at, namespace in enumerate(namespaces):
            if namespace not in self._tiles:
                with self._grid:
                    self._tiles[namespace] = Tile(namespace)
                self._tiles[namespace].link.move(self._grid, at)
            self._tiles[namespace].refresh(self._room)
