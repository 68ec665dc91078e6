"""The dashboard's process: a web server with one ROS node in it."""

import contextlib
import errno
import importlib.util
import os
import socket
import sys
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from tank_control.errors import InputError, RunError
from tank_control.ros.discovery import choose_range
from tank_control.ros.distribution import refuse_old_ros
from tank_control.terminal import report_error

HOST = "127.0.0.1"
PORT = 8080

_USUAL_PORTS = (*range(PORT, PORT + 100), 0)


def _listen(host: str, port: int | None) -> socket.socket:
    """Listen on `port`, or with none on the first of the usual ones that is free."""
    if port is not None and not 0 <= port <= 65535:
        raise InputError(f"is {port}, but must be from 1 to 65535, or 0 for any free one.", key="port")
    for number in _USUAL_PORTS if port is None else [port]:
        try:
            return socket.create_server((host, number), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        except (OSError, UnicodeError, TypeError) as error:
            cause = getattr(error, "strerror", None) or error
            if getattr(error, "errno", None) != errno.EADDRINUSE:
                break
    raise RunError(f"The dashboard cannot listen on {host}, port {number}: {cause}. Try another --port or --host.")


def _run(
    app: Any, listener: socket.socket, ended: Callable[[], bool], before_closing: Callable[[], Awaitable[None]]
) -> None:
    import uvicorn

    class Server(uvicorn.Server):
        """It leaves signals to the caller. Its own handlers miss a closed terminal, and abort on a second Ctrl-C."""

        def capture_signals(self) -> Any:
            return contextlib.nullcontext()

        async def on_tick(self, counter: int) -> bool:
            if ended():
                await before_closing()
                return True
            return await super().on_tick(counter)

    config = uvicorn.Config(app, log_level="warning", proxy_headers=False, timeout_graceful_shutdown=2)
    Server(config).run([listener])


def _print_address(where: str, host: str, port: int, *, moved: bool, token: str | None) -> None:
    address = f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
    if sys.stdout.isatty():
        print("\r\x1b[K", end="")  # wipes the progress line of `tankctl up`
    note = f" (port {PORT} is taken)" if moved else ""
    print(f"{where}\nThe dashboard is at {address}{note}", flush=True)
    if token:
        print(f"To change anything, open {address}?token={token}", flush=True)


def serve(
    host: str = HOST,
    port: int | None = None,
    *,
    names: Sequence[str] = (),
    listed: Sequence[str] = (),
    ros_arguments: Sequence[str] = (),
) -> None:
    """Serve until a signal ends it. `names` are further names of this server, and `listed` the rigs of a lab file."""
    refuse_old_ros()
    if importlib.util.find_spec("nicegui") is None:
        raise RunError('The dashboard needs NiceGUI. Install it with: pip install "tank_control[dashboard]"')
    from tank_control.dashboard.access import Access
    from tank_control.dashboard.link import Link
    from tank_control.dashboard.pages import application
    from tank_control.dashboard.room import Room
    from tank_control.operator.watch import WatchNode
    from tank_control.ros.process import Ending, ros

    os.nice(5)  # where the PC is short of time, the control loops come first
    where = choose_range(lab=bool(listed))
    with Ending() as ending, ros(ros_arguments):
        node = WatchNode()
        try:
            host, asked = node.declare_address(host, port)
            with _listen(host, asked) as listener:
                address, port = listener.getsockname()[:2]
                everywhere = address in ("0.0.0.0", "::")
                access = Access(address, port, [*names, *([] if everywhere else [host])])
                room = Room(node, listed, where)
                app = application(room, access)
                name = socket.gethostname() if everywhere else host
                _print_address(where, name, port, moved=asked is None and port != PORT, token=access.token)
                _run(app, listener, lambda: ending.asked, lambda: Link.close_all(room))
        finally:
            node.destroy_node()


def main() -> int:
    """The `dashboard` executable, with the parameters `host` and `port`."""
    try:
        serve(ros_arguments=sys.argv)
    except (InputError, RunError) as error:
        return report_error(error)
    return 0


if __name__ == "__main__":
    sys.exit(main())
