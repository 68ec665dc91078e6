"""The base class for a lab's own input and output hardware."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

from tank_control import settings as models


class Device(ABC):
    """A DAQ card, or anything else with a Python interface. Name it as `hardware.protocol: my_module:MyDevice`.

    Values are floats in the device's own units, to which each channel's `scale` and `offset` apply.

    Any call may block or raise, which counts as a missed answer. Calls come one at a time, with one exception:
    while an overdue call blocks, the safe outputs are written from a second thread. After 5 s with no good
    answer the device is closed and opened again.

    Attributes:
        Settings: Optionally a subclass of `tank_control.Settings`, which checks the keys under `hardware.device`.
        settings: Those keys: an instance of `Settings`, or a plain dict if there is none.

    Example:
        >>> class Loopback(Device):
        ...     def open(self):
        ...         self.volts = {}
        ...     def read(self, channels):
        ...         return [self.volts.get(channel, 0.0) for channel in channels]
        ...     def write(self, channels, values):
        ...         self.volts.update(zip(channels, values))
        ...     def close(self):
        ...         pass
        >>> device = Loopback()
        >>> device.open()
        >>> device.write([1], [2.5])
        >>> device.read([0, 1])
        [0.0, 2.5]
    """

    Settings: ClassVar[type[models.Settings] | None] = None

    def __init__(self, settings: Any = None) -> None:
        self.settings = settings

    @abstractmethod
    def open(self) -> None:
        """Connect to the device."""

    @abstractmethod
    def read(self, channels: Sequence[int]) -> Sequence[float]:
        """One value for each input channel: those of the sensors, then those of the switches. NaN is a failed one."""

    @abstractmethod
    def write(self, channels: Sequence[int], values: Sequence[float]) -> None:
        """Give each output channel its value, and return once the device has it. Repeated at least every 0.2 s."""

    @abstractmethod
    def close(self) -> None:
        """Disconnect. The safe outputs have been written first, if the device would take them."""


class UnconfirmedError(Exception):
    """Raised by a `write` that has sent its values, but has no sign yet that they have arrived."""
