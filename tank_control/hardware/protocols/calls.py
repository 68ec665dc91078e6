"""The calls of a `Device` as a protocol, so that one link serves it and the wired protocols alike.

Each call and each result is a line of JSON with a number, and `ports.device_port` carries them to the device's thread.
"""

import json
from collections.abc import Generator, Sequence
from typing import Any

import numpy as np

from tank_control.errors import InputError
from tank_control.hardware.device import Device, UnconfirmedError
from tank_control.hardware.protocols.driver import Conversation, Driver, MismatchError, MissedError, Raw, Request

Message = dict[str, Any]


def encode(message: Message) -> bytes:
    """A call or a result, as a line."""
    return json.dumps(message).encode() + b"\n"


class CallDriver(Driver):
    """The side that makes the calls."""

    interruptible = True
    silence_fix = "One of its calls blocks. Check the device, or raise hardware.answer_timeout if it is only slow."

    def __init__(self, name: str, inputs: Sequence[int], pumps: Sequence[int], watchdog: float | None) -> None:
        """`inputs` are the sensors and then the switches."""
        self.identity = name
        self.watchdog = watchdog
        self._inputs = list(inputs)
        self._pumps = list(pumps)
        self._safe: Raw | None = None
        self._number = 0

    def greet(self, safe: Raw) -> Conversation:
        """Write the safe outputs, which opens the device if it is closed."""
        self._safe = safe
        return self.write(safe)

    def write(self, outputs: Raw) -> Conversation:
        """Call `write`."""
        call = {"call": "write", "channels": self._pumps, "values": outputs, "stop": outputs == self._safe}
        result = yield from self._ask(call)
        self.confirmed = result["confirmed"]
        return ()

    def read(self, outputs: Raw) -> Conversation:
        """Call `read`."""
        result = yield from self._ask({"call": "read", "channels": self._inputs})
        return tuple(result["values"])

    def _ask(self, call: Message) -> Generator[Request, Any, Message]:
        self._number += 1
        number = self._number
        unfinished = b""

        def find_answer(data: bytes) -> Message | None:
            nonlocal unfinished
            *lines, unfinished = (unfinished + data).split(b"\n")
            for line in lines:
                if line.startswith(b'{"answers": %d,' % number):
                    return dict(json.loads(line))
            return None

        result: Message | None = yield Request(encode({"number": number, **call}), 0, find_answer)
        if result is None:
            raise MissedError
        if "error" in result:
            raise (MismatchError if result["lasting"] else MissedError)(f"{self.identity}: {result['error']}")
        return result


class Callee:
    """The side that answers the calls, by making them on a device. It opens the device when first needed."""

    def __init__(self, device: Device) -> None:
        self.is_open = False
        self._device = device

    def answer(self, call: Message) -> bytes:
        """Make the call, which may block, and return the line that answers it."""
        method = "open"
        try:
            if not self.is_open:
                self._device.open()
                self.is_open = True
            method = call["call"]
            result = self._read(call["channels"]) if method == "read" else self._write(call["channels"], call["values"])
        except InputError as error:
            result = {"error": str(error), "lasting": True}
        except ConnectionError as error:  # its text needs no more said, as with a topic that nobody takes
            result = {"error": f"{method}() failed: {str(error).rstrip('.')}.", "lasting": method == "open"}
        except (Exception, SystemExit) as error:  # whatever the user's code raises
            text = f"{method}() raised {type(error).__name__}: {str(error).rstrip('.')}."
            result = {"error": text, "lasting": method == "open"}
        return encode({"answers": call["number"], **result})

    def close(self) -> None:
        """Close the device if it is open. This may block or raise."""
        if self.is_open:
            self.is_open = False
            self._device.close()

    def _read(self, channels: list[int]) -> Message:
        returned = self._device.read(list(channels))
        try:
            values = np.asarray(returned, dtype=float).ravel().tolist()
        except (TypeError, ValueError):
            values = []
        if returned is None or len(values) != len(channels):
            raise InputError(f"read({channels}) returned {repr(returned)[:80]}. Return one number for each channel.")
        return {"values": values}

    def _write(self, channels: list[int], values: list[float]) -> Message:
        try:
            self._device.write(list(channels), [float(value) for value in values])
        except UnconfirmedError:
            return {"confirmed": False}
        return {"confirmed": True}
