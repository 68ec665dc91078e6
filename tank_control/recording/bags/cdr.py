"""The rig's messages to and from CDR, the bytes that DDS sends and a bag holds.

A number is aligned to its own size, counted from the end of the four bytes that name the encoding. A string
or a sequence starts with its length. Padding, and whatever follows the last field, means nothing: Fast DDS
leaves stray bytes in both.
"""

import struct
from functools import cache
from typing import Any

import numpy as np

from tank_control.arrays import empty
from tank_control.recording.bags.definitions import ENUMS, HEADER, KINDS, Kind
from tank_control.signals import DisturbanceKind, SafetyState, Status

_CODES = {"uint8": "B", "uint32": "I", "uint64": "Q", "float64": "d"}
_ITEMS = {"float64[]": "f8", "bool[]": "?", "string": "S1"}
# By the second byte: the byte order and the widest alignment, of plain CDR in its versions 1 and 2.
_ENCODINGS = {b"\0\0": (">", 8), b"\0\1": ("<", 8), b"\0\6": (">", 4), b"\0\7": ("<", 4)}
_KIND_OF = {kind.holder: kind for kind in KINDS}
_MEMBERS = {name: {member.value: member for member in kind} for name, kind in ENUMS.items()}
# What the nodes take a constant for that they do not know.
_UNKNOWN = {"safety": SafetyState.OFFLINE, "disturbance_kind": DisturbanceKind.NONE, "status": Status.FAILED}
_STAMP = 12  # bytes up to the header's frame_id
_PLACE = struct.Struct("<II")


class MalformedError(ValueError):
    """The bytes are not a message of the kind."""


@cache
def _plan(kind: Kind, encoding: bytes) -> list[tuple[str, Any, int, int, np.dtype[Any] | None]]:
    """For each field: its name, the reader, size and alignment of its number or length, and the type of its items."""
    order, widest = _ENCODINGS[encoding]
    plan = []
    for type_, name in kind.fields:
        type_ = "string" if type_ == HEADER else type_
        number = struct.Struct(order + _CODES.get(type_, "I"))
        items = np.dtype(order + _ITEMS[type_]) if type_ in _ITEMS else None
        plan.append((name, number.unpack_from, number.size, min(number.size, widest), items))
    return plan


def decode(kind: Kind, data: bytes) -> Any:
    """The message in `data`, as an instance of `kind.holder`."""
    values: dict[str, Any] = {}
    try:
        plan, widest = _plan(kind, data[:2]), _ENCODINGS[data[:2]][1]
        at = _STAMP if plan[0][0] == "header" else 4
        for name, unpack, size, alignment, items in plan:
            at += (4 - at) % alignment
            (value,) = unpack(data, at)
            at += size
            if items is None:
                values[name] = _MEMBERS[name].get(value, _UNKNOWN[name]) if size == 1 else value
            elif items.kind == "f":
                if value:
                    at += (4 - at) % widest
                # A copy, because numpy takes other routes, which round differently, through unaligned memory.
                values[name] = np.frombuffer(data, items, value, at).astype(float) if value else empty()
                at += 8 * value
            elif at + value > len(data):
                raise ValueError(f"{name} runs past the end")
            elif items.kind == "S":
                values[name] = data[at : at + max(value - 1, 0)].decode(errors="replace")
                at += value
            else:
                values[name] = np.frombuffer(data, np.uint8, value, at).astype(bool)
                at += value
    except (KeyError, ValueError, struct.error) as error:
        raise MalformedError(f"not a {kind.message}: {error}") from None
    values.pop("header", None)
    return kind.holder(**values)


def place(kind: Kind, data: bytes) -> tuple[int, int]:
    """The run and the step of a message of the loop, without the cost of decoding the rest."""
    if data[:2] == b"\0\1" and len(data) >= 36 and data[_STAMP : _STAMP + 4] == b"\1\0\0\0":  # no frame_id
        low, high = _PLACE.unpack_from(data, 28)
        return _PLACE.unpack_from(data, 20)[0], low | high << 32
    message = decode(kind, data)
    return message.run, message.step


def encode(message: Any, stamp: int = 0) -> bytes:
    """The bytes of a signal, a `Setpoint` or an `Announcement`. `stamp` is the header's time, in ns."""
    data = bytearray(b"\0\1\0\0")

    def number(code: str, value: float) -> None:
        data.extend(bytes((4 - len(data)) % struct.calcsize(code)) + struct.pack(f"<{code}", value))

    for type_, name in _KIND_OF[type(message)].fields:
        if type_ == HEADER:
            data += struct.pack("<iIIx", *divmod(stamp, 10**9), 1)
        elif type_ in _CODES:
            number(_CODES[type_], getattr(message, name))
        elif type_ == "string":
            text = getattr(message, name).encode() + b"\0"
            number("I", len(text))
            data += text
        else:
            items = np.asarray(getattr(message, name), f"<{_ITEMS[type_]}")
            number("I", items.size)
            if items.size:
                data += bytes((4 - len(data)) % items.itemsize) + items.tobytes()
    return bytes(data)
