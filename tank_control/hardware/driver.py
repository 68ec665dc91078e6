"""What a protocol provides. Drivers do no input or output, so the same code runs on a port and in simulated time.

A conversation is a generator. It yields each request, is sent that request's answer, and returns its result.
"""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, Protocol

Counts = tuple[int, ...]
"""Raw 16-bit values without a sign: one a sensor, or one a pump, in the rig's order."""


class Request(NamedTuple):
    """Bytes to send, and how to know their answer.

    With no bytes it only listens, for longer than the time between two requests that go unanswered.
    If nothing comes, its answer is None.
    """

    data: bytes
    answer_size: int  # bytes, at most
    find_answer: Callable[[bytes], Any]  # given the bytes as they come; None until the answer is among them


Conversation = Generator[Request, Any, Counts]


class RefusedError(Exception):
    """The device answered, but did not do as asked. It must be greeted again."""


class RestartedError(RefusedError):
    """The device has turned its pumps off by itself."""


class MismatchError(RefusedError):
    """The device is not the one that the settings describe, so asking again will not help."""


class Driver(Protocol):
    """One protocol's conversations."""

    watchdog: float | None
    """Seconds after the last write at which the device stops the pumps. None: it never does."""

    gap: float
    """Seconds of silence that must come before a request."""

    identity: str
    """The device in a few words."""

    silence_mend: str
    """What to check when nothing answers."""

    def greet(self, off: Counts) -> Conversation:
        """Turn the pumps off and check the device."""

    def write(self, outputs: Counts) -> Conversation:
        """Set the pumps and feed the watchdog."""

    def read(self, outputs: Counts) -> Conversation:
        """Read the sensors. `outputs` are those last written, for a protocol that must repeat them."""
