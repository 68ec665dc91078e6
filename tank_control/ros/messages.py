"""Signals to and from the bytes of their ROS messages. Numbers pass bit for bit.

rclpy's message objects cost more than the loop's arithmetic, so the nodes send and take serialised messages. A topic's
strings and arrays seldom change their lengths, and then a whole message is one call of `struct`.
"""

import struct
from collections.abc import Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any

import numpy as np

from tank_control.arrays import empty
from tank_control.recording.bags import cdr
from tank_control.recording.bags.definitions import ENUMS, Kind
from tank_control.signals import Signal

NANOSECONDS = 10**9

_LITTLE_ENDIAN = b"\0\1\0\0"
_FLOAT = np.dtype("<f8")
_CODES = {"uint8": "B", "uint32": "I", "uint64": "Q", "float64": "d"}
_ITEM_SIZES = {"float64[]": 8, "bool[]": 1, "string": 1}
_HEADER = "<4siIIx"  # the encoding, the stamp, and an empty frame_id


@lru_cache(maxsize=256)
def _layout(kind: Kind, lengths: tuple[int, ...]) -> struct.Struct:
    """The message whose strings and arrays have these lengths. Each is two items: its length, and its bytes."""
    layout, remaining = _HEADER, iter(lengths)

    def aligned(size: int) -> str:
        return layout + "x" * ((4 - struct.calcsize(layout)) % size)

    for type_, _ in kind.fields[1:]:
        if type_ in _CODES:
            layout = aligned(struct.calcsize(f"<{_CODES[type_]}")) + _CODES[type_]
        else:
            layout, length = aligned(4) + "I", next(remaining)
            layout = aligned(_ITEM_SIZES[type_] if length else 1)
            layout += f"{length - 1}sx" if type_ == "string" else f"{length * _ITEM_SIZES[type_]}s"
    return struct.Struct(layout)


class Converter:
    """Converts the messages of one topic."""

    def __init__(self, kind: Kind) -> None:
        self._kind = kind
        self._places: dict[str, list[tuple[str, int]]] = {type_: [] for type_ in (*_ITEM_SIZES, "number")}
        self._items: list[Any] = [_LITTLE_ENDIAN, 0, 0, 1]
        lengths = []
        for type_, name in kind.fields[1:]:
            if type_ in _ITEM_SIZES:
                lengths.append(len(self._items))
                self._items.append(0)
            self._places[type_ if type_ in _ITEM_SIZES else "number"].append((name, len(self._items)))
            self._items.append(None)
        self._lengths, self._shape_of = itemgetter(*lengths), itemgetter(0, 3, *lengths)
        self._constants = [(name, {int(m): m for m in ENUMS[name]}) for _, name in kind.fields if name in ENUMS]
        self._expected: struct.Struct | None = None  # the layout of the last message that was read
        self._shape: Sequence[Any] = ()

    def write(self, signal: Signal, stamp: int) -> bytes:
        """A signal's message, with a stamp in ns."""
        items, places = self._items, self._places
        items[1], items[2] = divmod(stamp, NANOSECONDS)
        for name, at in places["number"]:
            items[at] = getattr(signal, name)
        for name, at in places["float64[]"]:
            values = getattr(signal, name)
            items[at - 1], items[at] = values.size, values.astype(_FLOAT, copy=False).tobytes()
        for name, at in places["bool[]"]:
            values = getattr(signal, name)
            items[at - 1], items[at] = values.size, values.tobytes()
        for name, at in places["string"]:
            items[at] = text = getattr(signal, name).encode(errors="replace")
            items[at - 1] = len(text) + 1
        return _layout(self._kind, self._lengths(items)).pack(*items)

    def read(self, data: bytes) -> tuple[Any, int]:
        """The signal in a message, and its stamp in ns. Raises `cdr.MalformedError` for bytes that are none."""
        if self._expected is None or len(data) < self._expected.size:
            return self._learn(data)
        items, places = self._expected.unpack_from(data), self._places
        if self._shape_of(items) != self._shape:
            return self._learn(data)
        values = {name: items[at] for name, at in places["number"]}
        for name, members in self._constants:
            if (member := members.get(values[name])) is None:
                return self._learn(data)
            values[name] = member
        for name, at in places["float64[]"]:
            values[name] = np.frombuffer(items[at], _FLOAT).copy() if items[at] else empty()
        for name, at in places["bool[]"]:
            values[name] = np.frombuffer(items[at], np.uint8).astype(bool)
        for name, at in places["string"]:
            values[name] = items[at].decode(errors="replace")
        return self._kind.holder(**values), items[1] * NANOSECONDS + items[2] % NANOSECONDS

    def _learn(self, data: bytes) -> tuple[Any, int]:
        """Read any message the long way, and expect the next to be like it."""
        signal = cdr.decode(self._kind, data)
        self.write(signal, 0)
        self._expected, self._shape = _layout(self._kind, self._lengths(self._items)), self._shape_of(self._items)
        seconds, nanoseconds = struct.unpack_from("<iI" if data[1] % 2 else ">iI", data, 4)
        return signal, seconds * NANOSECONDS + nanoseconds % NANOSECONDS
