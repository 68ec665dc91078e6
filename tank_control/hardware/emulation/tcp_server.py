"""The device's end of a TCP connection, for this machine only."""

import contextlib
import select
import socket

from tank_control.errors import InputError

LOOPBACK = "127.0.0.1"
_MOST_CLIENTS = 8


class TcpServer:
    """Used as a `PseudoTerminal` is. An answer goes to the client whose request was read last."""

    def __init__(self, port: int = 0) -> None:
        """With a `port` of 0, the system chooses a free one."""
        try:
            self._listener = socket.create_server((LOOPBACK, port))
        except OSError as error:
            cause = f"port {port} cannot be served: {error.strerror}. Choose another above 1023, or leave it out."
            raise InputError(cause, key="hardware.address") from None
        self._listener.setblocking(False)
        self.path = f"{LOOPBACK}:{self._listener.getsockname()[1]}"
        self._clients: list[socket.socket] = []  # the one that was read last is at the end

    def read(self, timeout: float = 0.0) -> bytes:
        """What one client has sent, waiting up to `timeout` seconds for it."""
        ready = select.select([self._listener, *self._clients], [], [], timeout)[0]
        if self._listener in ready:
            self._accept()
        client = next((client for client in self._clients if client in ready), None)
        if client is None:
            return b""
        self._clients.remove(client)
        with contextlib.suppress(OSError):
            if data := client.recv(4096):
                self._clients.append(client)
                return data
        client.close()
        return b""

    def write(self, data: bytes) -> None:
        """Answer. What a client has no room for is lost."""
        if self._clients:
            with contextlib.suppress(OSError):
                self._clients[-1].send(data)

    def close(self) -> None:
        """Drop every client, and stop listening."""
        for connection in (*self._clients, self._listener):
            connection.close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            client, _ = self._listener.accept()
            client.setblocking(False)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if len(self._clients) == _MOST_CLIENTS:
                self._clients.pop(0).close()
            self._clients.insert(0, client)
