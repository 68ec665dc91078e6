"""What a link needs of the line to its device."""

import select
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence


class PortError(Exception):
    """The port cannot be opened, or has gone."""


class Port(ABC):
    """A line to a device, with the clock that it runs on. Only `wait`, `release` and the first `open` may block."""

    name: str
    """The port as the user knows it."""

    key = "hardware.port"
    """The setting that chooses it."""

    @property
    def lasting_name(self) -> str:
        """A name that means this device and no other, also after a restart; "" if there is none."""
        return ""

    def now(self) -> float:
        """Seconds on a clock that is never set."""
        return time.monotonic()

    @abstractmethod
    def open(self) -> None:
        """Open the line, or raise `PortError`."""

    @abstractmethod
    def close(self) -> None:
        """Close the line, if it is open."""

    def release(self) -> None:
        """Close the line, and give whatever is behind it a moment to finish."""
        self.close()

    @abstractmethod
    def write(self, data: bytes) -> None:
        """Send `data`, in place of any earlier request that is still queued."""

    @abstractmethod
    def read(self) -> bytes:
        """What has arrived."""

    @abstractmethod
    def wait(self, until: float, *others: int) -> None:
        """Sleep until that time, or until the port or one of the `others` file descriptors has something to read."""

    def _select(self, until: float, readers: Sequence[int], writers: Sequence[int] = ()) -> None:
        select.select(readers, writers, [], max(until - self.now(), 0.0))
