"""The threads that make a `Device`'s calls, so that one which blocks delays neither the link nor a stop."""

import contextlib
import json
import logging
import socket
import threading
import weakref

from tank_control.hardware.device import Device
from tank_control.hardware.ports.port import Port
from tank_control.hardware.protocols.calls import Callee, Message

_log = logging.getLogger(__name__)
_CLOSING_TIME = 2.0  # s
_CHUNK = 65536


class DevicePort(Port):
    """Takes the lines of `protocols.calls`.

    A worker thread makes one call at a time, and a newer call replaces one that still waits for it. The link sends a
    new call only when the last is overdue. If the new one is a stop, a second thread makes it at once.
    """

    key = "hardware.protocol"

    def __init__(self, name: str, device: Device) -> None:
        self.name = name
        self._callee = Callee(device)
        self._changed = threading.Condition()
        self._working = False  # the worker thread lives
        self._waiting: Message | None = None
        self._running: Message | None = None  # the worker's call
        self._rescuing = False  # the second thread is in a call
        self._closing = False
        self._receiver, self._sender = socket.socketpair()
        for end in (self._receiver, self._sender):
            end.setblocking(False)
            weakref.finalize(self, end.close).atexit = False  # the last stop may itself be sent at exit

    def open(self) -> None:
        """The worker opens the device with its first call, since that too may block."""
        with self._changed:
            if not self._working:
                self._working = True
                threading.Thread(target=self._work, name="device", daemon=True).start()

    def close(self) -> None:
        """Have the device closed once its present call returns. A stop that still waits is made first."""
        with self._changed:
            self._closing = self._working
            if self._waiting and not self._waiting.get("stop"):
                self._waiting = None
            self._changed.notify_all()

    def release(self) -> None:
        self.close()
        with self._changed:
            self._changed.wait_for(lambda: not self._working, _CLOSING_TIME)

    def write(self, data: bytes) -> None:
        call = json.loads(data)
        self.open()  # the worker ends after each close, which may have come late
        with self._changed:
            blocked = self._running
            if blocked and call.get("stop") and self._callee.is_open and not self._rescuing:
                self._rescuing = True
                threading.Thread(target=self._rescue, args=(call, blocked), name="device stop", daemon=True).start()
            # A read does not displace a stop: a blocked write may yet turn the pumps on, and the stop must follow it.
            if call["call"] == "write" or not (self._waiting and self._waiting.get("stop")):
                self._waiting = call
            self._changed.notify_all()

    def read(self) -> bytes:
        try:
            return self._receiver.recv(_CHUNK)
        except BlockingIOError:
            return b""

    def wait(self, until: float, *others: int) -> None:
        self._select(until, [self._receiver.fileno(), *others])

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: (self._waiting or self._closing) and not self._rescuing)
                call = self._running = self._waiting
                self._waiting = None
            if call:
                answer = self._callee.answer(call)
                with self._changed:
                    self._running = None
                self._post(answer)
            if self._closing and not self._waiting and self._close_device():
                return

    def _close_device(self) -> bool:
        """Returns whether the worker has nothing left to do, and so ends."""
        with self._changed:
            self._changed.wait_for(lambda: not self._rescuing)
        try:
            self._callee.close()
        except (Exception, SystemExit) as error:  # whatever the user's code raises
            _log.warning("%s: close() raised %s: %s", self.name, type(error).__name__, error)
        with self._changed:
            self._closing = False
            self._working = self._waiting is not None
            self._changed.notify_all()
            return not self._working

    def _rescue(self, stop: Message, blocked: Message) -> None:
        answer = self._callee.answer(stop)
        # A blocked order to run can still take effect, so it is the worker's repeat of the stop that confirms it.
        is_final = blocked["call"] == "read" or blocked["stop"]
        with self._changed:
            self._rescuing = False
            if is_final and self._waiting is stop:
                self._waiting = None
            self._changed.notify_all()
        if is_final:
            self._post(answer)

    def _post(self, answer: bytes) -> None:
        with contextlib.suppress(OSError):  # as on a wire, what nobody reads is lost in the end
            self._sender.send(answer)
