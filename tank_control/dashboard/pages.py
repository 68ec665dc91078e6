"""The web application: its addresses, behind the gate."""

from pathlib import Path

from fastapi import FastAPI, Request
from nicegui import app, core, ui
from starlette.types import ASGIApp

from tank_control.dashboard.access import Access, Gate
from tank_control.dashboard.frame import Visitor
from tank_control.dashboard.lab_page import LabPage
from tank_control.dashboard.rig_page import RigPage
from tank_control.dashboard.room import Room
from tank_control.errors import InputError
from tank_control.experiments.deployment import check_namespace

_PATIENCE = 30.0  # s for a page to be built and for its browser to connect, on a busy PC


def _set_pings() -> None:
    """A lost connection shows within 12 s, as with NiceGUI's 8 and 4, but a busy browser is not taken for one."""
    core.sio.eio.ping_interval, core.sio.eio.ping_timeout = 2, 10


def application(room: Room, access: Access) -> ASGIApp:
    """The pages of `room`. A process can make only one."""

    def visitor(request: Request) -> Visitor:
        return Visitor(room, access.may_change(request.cookies))

    @ui.page("/", response_timeout=_PATIENCE)
    def start(request: Request) -> None:
        if len(room.namespaces) == 1:
            RigPage(visitor(request), room.namespaces[0])
        else:
            LabPage(visitor(request))

    @ui.page("/lab", response_timeout=_PATIENCE)
    def lab(request: Request) -> None:
        LabPage(visitor(request))

    @ui.page("/rig", response_timeout=_PATIENCE)
    def rig(request: Request, name: str = "/") -> None:
        try:
            namespace = check_namespace(name)
        except InputError as error:
            ui.label(str(error))
            ui.link("All rigs", "/lab")
        else:
            RigPage(visitor(request), namespace)

    ui.add_css(Path(__file__).with_name("style.css"), shared=True)
    app.colors(primary="#005a8f", negative="#b3261e")
    app.on_startup(_set_pings)
    app.on_startup(room.run)
    server = FastAPI(openapi_url=None)
    # With no history kept for it, a browser that was away loads the page anew, and a stalled one costs no memory.
    ui.run_with(
        server, title="tank_control", favicon="💧", language="en-US", tailwind=False, reconnect_timeout=10.0,
        message_history_length=0, binding_refresh_interval=None, show_welcome_message=False,
    )  # fmt: skip
    return Gate(server, access)
