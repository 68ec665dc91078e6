"""What a protocol provides. Drivers do no input or output, so the same code runs on a port and in simulated time.

A conversation is a generator. It yields each request, is sent that request's answer, and returns its result.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from typing import Any, NamedTuple

Raw = tuple[float, ...]
"""Values in the device's own units: one a pump, or one a sensor and then one a switch, in the rig's order."""


class Request(NamedTuple):
    """Bytes to send, and how to know their answer. If none comes in time, the conversation is sent None.

    A request with no bytes only listens, for longer than the time between two requests that go unanswered.
    """

    data: bytes
    answer_size: int  # bytes, at most
    find_answer: Callable[[bytes], Any]  # given the bytes as they come; None until the answer is among them


Conversation = Generator[Request, Any, Raw]


class MissedError(Exception):
    """No usable answer came, which may happen now and then. The text, if any, says more than "nothing answers"."""


class BusyError(MissedError):
    """The device answered that it cannot just now, so it should be given a moment."""


class RefusedError(Exception):
    """The device answered, but did not do as asked. It must be greeted again."""


class RestartedError(RefusedError):
    """The device has turned its pumps off by itself."""


class MismatchError(RefusedError):
    """The device is not the one that the settings describe, so asking again will not help."""


class Driver(ABC):
    """One protocol's conversations."""

    identity: str
    """The device in a few words."""

    silence_fix: str
    """What to check when nothing answers."""

    watchdog: float | None = None
    """Seconds after the last write at which the device stops the pumps. None: it never does."""

    gap = 0.0
    """Seconds of silence that must come before a request."""

    interruptible = False
    """Whether a stop may be sent while an earlier request still waits for its answer."""

    confirmed = True
    """Whether the last write that succeeded is known to have reached the device."""

    @abstractmethod
    def greet(self, safe: Raw) -> Conversation:
        """Set the `safe` outputs, and check that the device is the right one."""

    @abstractmethod
    def write(self, outputs: Raw) -> Conversation:
        """Set the pumps and feed the watchdog. Returns the readings if the answer has them, and else nothing."""

    @abstractmethod
    def read(self, outputs: Raw) -> Conversation:
        """Read the sensors and switches. `outputs` are those last written, for a protocol that must repeat them."""


def await_silence(identity: str) -> Generator[Request, Any, None]:
    """Make sure that no late answer is still on its way, in a protocol that does not number its requests."""
    if (yield Request(b"", answer_size=80, find_answer=bool)):
        raise RefusedError(f"{identity} answers too late. Raise hardware.answer_timeout.")
