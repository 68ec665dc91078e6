"""Kinds of output file, each told by its content. A command may replace a file only with one of the same kind."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

PICTURE_FORMATS = (".png", ".pdf", ".svg")
_LARGEST = 2**26  # bytes that are read to tell a file's kind
# Release 1.0 put no mark in its plots. They are PNG files by matplotlib, at 110 dots an inch or 4331 a metre.
_UNMARKED_PLOT = (b"Software\0Matplotlib", b"pHYs" + (4331).to_bytes(4, "big"))


@dataclass(frozen=True)
class Kind:
    """What a command writes.

    Attributes:
        name: What it is called in a refusal, such as "a rig file".
        recognises: Whether an existing file is of this kind. To raise `OSError` or `ValueError` is to say no.
    """

    name: str
    recognises: Callable[[Path], bool]


def text_kind(name: str, start: str) -> Kind:
    """Text that begins with `start`, such as a CSV file's first headings. Quotes are ignored."""
    wanted = start.replace('"', "").encode()

    def recognises(path: Path) -> bool:
        return _head(path, 2 * len(start.encode())).replace(b'"', b"").startswith(wanted)

    return Kind(name, recognises)


def json_kind(name: str, *keys: str) -> Kind:
    """A JSON object that has all of `keys`."""

    def recognises(path: Path) -> bool:
        content = json.loads(_head(path))
        return isinstance(content, dict) and all(key in content for key in keys)

    return Kind(name, recognises)


def mark_of(subject: str) -> str:
    """What a file of ours says in its metadata about who made it, and what it shows."""
    return f"tank_control {subject}."


def marked_kind(subject: str) -> Kind:
    """A plot or other file that holds `mark_of(subject)`. The subject is a noun, such as "run plot"."""

    def recognises(path: Path) -> bool:
        content = _head(path)
        if b"tank_control " in content:
            return mark_of(subject).encode() in content
        return content.startswith(b"\x89PNG") and all(sign in content[:256] for sign in _UNMARKED_PLOT)

    return Kind(f"a {subject} by tankctl", recognises)


def _head(path: Path, size: int = _LARGEST) -> bytes:
    with path.open("rb") as file:
        return file.read(size)
