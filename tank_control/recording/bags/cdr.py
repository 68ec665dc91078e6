"""The rig's messages to and from CDR, the bytes that DDS sends and a bag holds. Numbers pass bit for bit.

A number is aligned to its own size, counted from the end of the four bytes that name the encoding. A string or a
sequence starts with its length. Padding, and whatever follows the last field, means nothing: Fast DDS leaves stray
bytes in both.

The nodes use this too, since rclpy's message objects cost more than the loop's arithmetic. The lengths in a topic's
messages seldom change, so each set of lengths gets a `_Layout`, with which a whole message is one call of `struct`.
"""

import struct
from collections.abc import Callable
from functools import cache, lru_cache
from operator import itemgetter
from typing import Any

import numpy as np

from tank_control.arrays import Array, empty
from tank_control.recording.bags.definitions import ENUMS, HEADER, KINDS, Kind
from tank_control.signals import DisturbanceKind, SafetyState, Status

NANOSECONDS = 10**9

_NUMBER_CODES = {"uint8": "B", "int32": "i", "uint32": "I", "uint64": "Q", "float64": "d"}
_ITEM_SIZES = {"float64[]": 8, "bool[]": 1, "string": 1}
_PREAMBLE = 4  # bytes: two that name the encoding, and two of options
# The byte order and the widest alignment of plain CDR, in its versions 1 and 2.
_ENCODINGS = {b"\0\0": (">", 8), b"\0\1": ("<", 8), b"\0\6": (">", 4), b"\0\7": ("<", 4)}
_WRITTEN_ENCODING = b"\0\1"
_WRITTEN_FLOAT = np.dtype("<f8")
_HEADER_FIELDS = [("int32", "header.sec"), ("uint32", "header.nanosec"), ("string", "header.frame_id")]
_KIND_OF = {kind.holder: kind for kind in KINDS}
# What a constant that this release does not know is taken for.
_UNKNOWN = {"safety": SafetyState.OFFLINE, "disturbance_kind": DisturbanceKind.NONE, "status": Status.FAILED}
_MOST_LAYOUTS = 1024


class MalformedError(ValueError):
    """The bytes are not a message of the kind."""


class _Items:
    """Where each field of a kind stands among the items that `struct` packs.

    The encoding is the first item. A number is one more, and a string or a sequence is two: its length and its bytes.
    """

    def __init__(self, kind: Kind) -> None:
        self.has_header = kind.fields[0][0] == HEADER
        self.fields = [*_HEADER_FIELDS, *kind.fields[1:]] if self.has_header else kind.fields
        self.blank: list[Any] = [_WRITTEN_ENCODING]
        self.index: dict[str, int] = {}
        for type_, name in self.fields:
            self.blank += [1, b"\0"] if type_ in _ITEM_SIZES else [0]
            self.index[name] = len(self.blank) - 1
        self.numbers = self._of_types(*_NUMBER_CODES)
        self.floats = self._of_types("float64[]")
        self.flags = self._of_types("bool[]")
        self.strings = self._of_types("string")
        self.constants = [(name, {int(each): each for each in ENUMS[name]}) for name in self.index if name in ENUMS]
        length_indices = [self.index[name] - 1 for type_, name in self.fields if type_ in _ITEM_SIZES]
        # From the items to their shape: the encoding, and then every length.
        self.shape_of: Callable[[Any], tuple[Any, ...]] = itemgetter(0, *length_indices)

    def _of_types(self, *types: str) -> list[tuple[str, int]]:
        own = [field for field in self.fields if field not in _HEADER_FIELDS]
        return [(name, self.index[name]) for type_, name in own if type_ in types]


_items_of = cache(_Items)


def _read_swapped(data: bytearray) -> Array:
    return np.frombuffer(data).byteswap()


class _Layout:
    """The bytes of one kind of message, in one encoding and with one length of each string and sequence.

    `length_at` is asked for those lengths in order, and is told the offset at which each stands.
    """

    def __init__(self, kind: Kind, encoding: bytes, length_at: Callable[[int], int]) -> None:
        byte_order, self._widest_alignment = _ENCODINGS[encoding]
        self.items = _items_of(kind)
        self.read_floats: Callable[[bytearray], Array] = np.frombuffer
        if not np.dtype(f"{byte_order}f8").isnative:
            self.read_floats = _read_swapped
        self._format = f"{byte_order}2s2x"
        self._size = _PREAMBLE
        lengths = []
        for type_, _ in self.items.fields:
            if type_ in _NUMBER_CODES:
                self._add_number(_NUMBER_CODES[type_])
                continue
            length = length_at(self._add_number("I"))
            size = length * _ITEM_SIZES[type_]
            self._add(f"{size}s", size, alignment=_ITEM_SIZES[type_] if length else 1)
            lengths.append(length)
        self.shape = (encoding, *lengths)
        self.struct = struct.Struct(self._format)

    def _add_number(self, code: str) -> int:
        size = struct.calcsize(f"<{code}")
        return self._add(code, size, alignment=size)

    def _add(self, code: str, size: int, alignment: int) -> int:
        """Append one item after its padding, and return its offset."""
        padding = (_PREAMBLE - self._size) % min(alignment, self._widest_alignment)
        offset = self._size + padding
        self._format += "x" * padding + code
        self._size = offset + size
        return offset


@lru_cache(maxsize=_MOST_LAYOUTS)
def _layout_of(kind: Kind, shape: tuple[Any, ...]) -> _Layout:
    lengths = iter(shape[1:])
    return _Layout(kind, shape[0], lambda offset: next(lengths))


def encode(message: Any, stamp: int = 0) -> bytes:
    """The bytes of a signal, a `Setpoint` or an `Announcement`. `stamp` is the header's time, in ns."""
    kind = _KIND_OF[type(message)]
    where = _items_of(kind)
    items = where.blank.copy()
    if where.has_header:
        items[1:3] = divmod(stamp, NANOSECONDS)
    for name, index in where.numbers:
        items[index] = getattr(message, name)
    for name, index in where.floats:
        values = np.asarray(getattr(message, name), _WRITTEN_FLOAT)
        items[index - 1] = values.size
        items[index] = values.tobytes()
    for name, index in where.flags:
        values = np.asarray(getattr(message, name), bool)
        items[index - 1] = values.size
        items[index] = values.tobytes()
    for name, index in where.strings:
        text = getattr(message, name).encode("utf-8", "replace")
        items[index - 1] = len(text) + 1  # `struct` adds the closing zero
        items[index] = text
    return _layout_of(kind, where.shape_of(items)).struct.pack(*items)


_last_layouts: dict[tuple[Kind, int], _Layout] = {}  # of the last message of each kind and size


def _unpack(kind: Kind, data: bytes) -> tuple[_Layout, tuple[Any, ...]]:
    """The layout of a message and its items."""
    if (layout := _last_layouts.get((kind, len(data)))) is not None:
        items = layout.struct.unpack_from(data)
        if layout.items.shape_of(items) == layout.shape:
            return layout, items
    try:
        encoding = bytes(data[:2])
        length = struct.Struct(f"{_ENCODINGS[encoding][0]}I")
        layout = _Layout(kind, encoding, lambda offset: length.unpack_from(data, offset)[0])
        items = layout.struct.unpack_from(data)
    except (KeyError, struct.error) as error:
        raise MalformedError(f"not a {kind.message}: {error}") from None
    if len(_last_layouts) >= _MOST_LAYOUTS:
        _last_layouts.clear()
    _last_layouts[kind, len(data)] = layout
    return layout, items


def decode_stamped(kind: Kind, data: bytes) -> tuple[Any, int]:
    """The message in `data`, as an instance of `kind.holder`, and its header's time in ns, or 0 if it has no header.

    Raises `MalformedError` for bytes that are no such message.
    """
    layout, items = _unpack(kind, data)
    where = layout.items
    values = {}
    for name, index in where.numbers:
        values[name] = items[index]
    for name, members in where.constants:
        values[name] = members.get(values[name], _UNKNOWN[name])
    for name, index in where.floats:
        # A copy, because numpy takes other routes, which round differently, through unaligned memory.
        values[name] = layout.read_floats(bytearray(items[index])) if items[index] else empty()
    for name, index in where.flags:
        values[name] = np.frombuffer(items[index], np.uint8).astype(bool)
    for name, index in where.strings:
        values[name] = items[index][:-1].decode("utf-8", "replace")
    stamp = items[1] * NANOSECONDS + items[2] % NANOSECONDS if where.has_header else 0
    return kind.holder(**values), stamp


def decode(kind: Kind, data: bytes) -> Any:
    """The message in `data`, without its stamp."""
    return decode_stamped(kind, data)[0]


def place(kind: Kind, data: bytes) -> tuple[int, int]:
    """The run and the step of a message of the loop, without the cost of making its arrays."""
    layout, items = _unpack(kind, data)
    index = layout.items.index
    return items[index["run"]], items[index["step"]]
