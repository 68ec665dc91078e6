"""Signals to ROS messages and back. Numbers pass bit for bit."""

from array import array
from collections.abc import Callable
from dataclasses import fields
from enum import IntEnum
from operator import attrgetter
from typing import Any

import numpy as np

from tank_control.arrays import Array, Mask, empty
from tank_control.signals import DisturbanceKind, SafetyState, Signal, Status

NANOSECONDS = 10**9

_Convert = Callable[[Any], Any]
# What stands for a constant from a later release or a careless program: the one that is least trusted.
_UNKNOWN = {SafetyState: SafetyState.OFFLINE, DisturbanceKind: DisturbanceKind.NONE, Status: Status.FAILED}


def _read_numbers(values: "array[float]") -> Array:
    return np.array(values) if values else empty()


def _write_numbers(values: Array) -> "array[float]":
    return array("d", np.asarray(values, dtype=float).tobytes())


def _conversions(kind: Any) -> tuple[_Convert, _Convert]:
    """How a field of this type is read from a message, and written to one."""
    if kind == Array:
        return _read_numbers, _write_numbers
    if kind == Mask:
        return lambda flags: np.array(flags, dtype=bool), np.ndarray.tolist
    if issubclass(kind, IntEnum):
        members = {int(member): member for member in kind}
        return lambda number: members.get(number, _UNKNOWN[kind]), int
    return kind, kind


class Converter:
    """Converts between one kind of signal and its message, which have the same fields."""

    def __init__(self, message_type: Any, signal_type: type[Signal]) -> None:
        self._signal_type, self._message = signal_type, message_type()
        self._names = [field.name for field in fields(signal_type)]
        self._values = attrgetter(*self._names)
        self._readers, self._writers = zip(*(_conversions(field.type) for field in fields(signal_type)), strict=True)

    def read(self, message: Any) -> tuple[Any, int]:
        """The signal in a message, and its stamp in ns."""
        stamp, parts = message.header.stamp, zip(self._names, self._readers, self._values(message), strict=True)
        signal = self._signal_type(**{name: read(value) for name, read, value in parts})
        return signal, stamp.sec * NANOSECONDS + stamp.nanosec

    def write(self, signal: Signal, stamp: int) -> Any:
        """A signal as a message, which is good until the next call."""
        message = self._message
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, NANOSECONDS)
        for name, write, value in zip(self._names, self._writers, self._values(signal), strict=True):
            setattr(message, name, write(value))
        return message
