"""What the emulated devices share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable


class EmulatedDevice(ABC):
    """Raw values behind a protocol. Whoever plays the rig fills `readings` and obeys `outputs`.

    A board has them by channel. A Modbus device has only those in use, by their position in the rig's order.
    """

    def __init__(self, inputs: Iterable[int], pumps: Iterable[int], watchdog: float | None) -> None:
        self.readings: dict[int, float] = dict.fromkeys(inputs, 0)
        self.outputs: dict[int, float] = dict.fromkeys(pumps, 0)
        self.fallbacks = dict(self.outputs)
        """The outputs after a reset, and once the watchdog has tripped."""
        self.trips_at = math.inf
        """When the watchdog will trip, unless it is fed."""
        self._watchdog = watchdog or math.inf

    def reset(self) -> None:
        """Start again, as at power-up."""
        self._fall_back()

    def watch(self, now: float) -> None:
        """Do what the device does unasked, such as letting the watchdog act."""
        if now >= self.trips_at:
            self._fall_back()

    @abstractmethod
    def receive(self, data: bytes, now: float) -> bytes:
        """Obey the requests that `data` completes, and return their answers."""

    def _fall_back(self) -> None:
        self.outputs = dict(self.fallbacks)
        self.trips_at = math.inf
