"""A TCP connection that never blocks once it has first been made."""

import errno
import os
import re
import socket
from typing import Any
from urllib.parse import urlsplit

from tank_control.errors import InputError
from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.hardware.ports.port import Port, PortError

_ADDRESS = re.compile(r"([\w.-]+|\[[\w:.%]+\])(:\d+)?")
_MODBUS_PORT = 502
_FIRST_CONNECTION = 3.0  # s
_LEAST_PATIENCE = 1.0  # s for which the system may try to deliver a request
_CHUNK = 4096


def split_address(address: str) -> tuple[str, int]:
    """The host and the port of `hardware.address`."""
    example = "Write it as HOST or HOST:PORT, as in 192.168.1.20:502."
    if not address:
        raise InputError(f"is missing. {example}", key="hardware.address")
    try:
        parts = urlsplit(f"//{address}")
        if parts.hostname and _ADDRESS.fullmatch(address) and parts.port != 0:
            return parts.hostname, parts.port or _MODBUS_PORT
    except ValueError:
        pass
    raise InputError(f'is "{address}". {example}', key="hardware.address")


def _first_pump(settings: HardwareSettings) -> str:
    places = [(pump.device_id or settings.device_id, pump.channel or 0) for pump in settings.pumps.values()]
    device_id, register = min(places, default=(settings.device_id, 0))
    return f"device {device_id} register {register}"


class TcpPort(Port):
    """The server at `hardware.address`."""

    key = "hardware.address"

    def __init__(self, settings: HardwareSettings) -> None:
        self.name = settings.address
        self._address = split_address(settings.address)
        # One gateway can serve several rigs, which then differ in where their first pump is.
        self._lasting_name = f"{self._address[0]}:{self._address[1]} {_first_pump(settings)}"
        self._patience = max(_LEAST_PATIENCE, settings.answer_timeout)
        self._peer: tuple[socket.AddressFamily, Any] | None = None  # kept, because looking a name up can block
        self._socket: socket.socket | None = None
        self._unsent = b""  # a request that waits for the connection to be made

    @property
    def lasting_name(self) -> str:
        return self._lasting_name

    def open(self) -> None:
        """Connect. The first time this waits, so that a wrong address is refused at the start."""
        try:
            if self._peer is None:
                self._socket = socket.create_connection(self._address, _FIRST_CONNECTION)
                self._peer = self._socket.family, self._socket.getpeername()
                self._configure(self._socket)
            else:
                family, peer = self._peer
                self._socket = socket.socket(family, socket.SOCK_STREAM)
                self._configure(self._socket)
                if (code := self._socket.connect_ex(peer)) not in (0, errno.EINPROGRESS):
                    raise OSError(code, os.strerror(code))
        except (OSError, UnicodeError) as error:
            self.close()
            raise self._unreachable(error) from None

    def _configure(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Otherwise an order to run the pumps could be delivered minutes late, when a cable is put back.
        if hasattr(socket, "TCP_USER_TIMEOUT"):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, round(1000 * self._patience))

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
        self._socket = None
        self._unsent = b""

    def write(self, data: bytes) -> None:
        self._unsent = data
        self._flush()

    def read(self) -> bytes:
        self._flush()
        try:
            data = self._connection().recv(_CHUNK)
        except BlockingIOError:
            return b""
        except OSError as error:
            raise self._unreachable(error) from None
        if not data:
            raise PortError(f"{self.name} has closed the connection. Some devices serve only one client at a time.")
        return data

    def wait(self, until: float, *others: int) -> None:
        own = [] if self._socket is None else [self._socket.fileno()]
        self._select(until, [*own, *others], own if self._unsent else [])

    def _flush(self) -> None:
        try:
            if self._unsent:
                self._unsent = self._unsent[self._connection().send(self._unsent) :]
        except BlockingIOError:
            pass
        except OSError as error:
            raise self._unreachable(error) from None

    def _connection(self) -> socket.socket:
        if self._socket is None:
            raise PortError(f"The connection to {self.name} is closed.")
        return self._socket

    def _unreachable(self, error: Exception) -> PortError:
        reason = getattr(error, "strerror", None) or error
        return PortError(f"{self.name} cannot be reached: {reason}. Check the device, its cable and hardware.address.")
