"""The web application: its addresses, behind the gate."""

from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request
from nicegui import app, core, ui
from starlette.types import ASGIApp

from tank_control.dashboard.access import Access, Gate
from tank_control.dashboard.frame import Frame, address_of, token_form
from tank_control.dashboard.lab_page import LabPage
from tank_control.dashboard.rig_page import RigPage
from tank_control.dashboard.room import Room
from tank_control.dashboard.stopping import refusal, stop_rigs
from tank_control.dashboard.visitor import LOCKED, Visitor
from tank_control.errors import InputError
from tank_control.experiments.deployment import check_namespace

_BUILD_TIMEOUT = 30.0  # s for a page to be built and for its browser to connect, on a busy PC


def _set_pings() -> None:
    """Drop the socket of a browser that has gone within 12 s, but not that of a browser that is only busy."""
    core.sio.eio.ping_interval = 2
    core.sio.eio.ping_timeout = 10


def application(room: Room, access: Access) -> ASGIApp:
    """The pages of `room`. A process can make only one."""

    def build(request: Request, namespace: str | None) -> None:
        visitor = Visitor(room, access.may_change(request.cookies))
        frame = Frame(visitor, namespace)
        if not visitor.may_change:
            token_form(access, namespace, was_wrong="token" in request.query_params)
        if namespace is None:
            LabPage(room, frame)
        else:
            RigPage(visitor, frame, namespace)

    @ui.page("/", response_timeout=_BUILD_TIMEOUT)
    def start(request: Request) -> None:
        build(request, room.namespaces[0] if len(room.namespaces) == 1 else None)

    @ui.page("/lab", response_timeout=_BUILD_TIMEOUT)
    def lab(request: Request) -> None:
        build(request, None)

    @ui.page("/rig", response_timeout=_BUILD_TIMEOUT)
    def rig(request: Request, name: str = "/") -> None:
        try:
            namespace = check_namespace(name)
        except InputError as error:
            ui.label(str(error))
            ui.link("All rigs", address_of(None))
        else:
            build(request, namespace)

    @app.post("/stop")
    async def stop(request: Request, name: str | None = None) -> dict[str, Any]:
        if not access.may_change(request.cookies):
            return refusal(LOCKED)
        try:
            namespaces = room.namespaces if name is None else [check_namespace(name)]
        except InputError as error:
            return refusal(str(error))
        return await stop_rigs(room, namespaces)

    @app.get("/alive")
    async def alive() -> bool:
        return True

    ui.add_css(Path(__file__).with_name("style.css"), shared=True)
    app.colors(primary="#005a8f", negative="#b3261e")
    app.on_startup(_set_pings)
    app.on_startup(room.run)
    server = FastAPI(openapi_url=None)
    ui.run_with(
        server,
        title="tank_control",
        favicon="💧",
        language="en-US",
        tailwind=False,
        reconnect_timeout=10.0,
        message_history_length=0,  # a browser that was away loads the page anew
        binding_refresh_interval=None,
        show_welcome_message=False,
    )
    return Gate(server, access)
