"""Text files as editors and spreadsheets save them."""

import codecs
import os
import select
from pathlib import Path

from tank_control.errors import InputError

PIPE_PATIENCE = 2.0  # s

# The UTF-32 marks start with the UTF-16 ones, so they are tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(data: bytes) -> str:
    """The encoding that a file's bytes are in: by its mark, its zero bytes, or else by trying UTF-8."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:4096]
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) >= start[0::2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode(data: bytes) -> str:
    """The text in `data`, with every kind of line end turned into a newline."""
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError as error:
        raise InputError(f"is not text (byte {error.start} cannot be read). Save it as UTF-8.") from None
    if "\0" in text:
        raise InputError("is not text (it holds zero bytes). Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _open_without_hanging(path: str, flags: int) -> int:
    """Opening a named pipe waits for a writer for ever. This waits a moment, and then the pipe reads as empty."""
    if not Path(path).is_fifo():
        return os.open(path, flags)
    descriptor = os.open(path, flags | os.O_NONBLOCK)
    writer = select.poll()
    writer.register(descriptor, select.POLLIN)
    writer.poll(1000 * PIPE_PATIENCE)
    os.set_blocking(descriptor, True)
    return descriptor


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's content, refused if it is above `limit` bytes."""
    try:
        with open(path, "rb", opener=_open_without_hanging) as file:
            data = file.read(min(limit, path.stat().st_size) + 1)  # `read` reserves all that it is asked for
            if len(data) > path.stat().st_size:  # a pipe or a device has no size
                data += file.read(limit + 1 - len(data))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", source=str(path)) from None
    if len(data) > limit:
        raise InputError(f"is larger than the limit of {limit / 2**20:g} MiB.", source=str(path))
    return data


def read_text(path: Path, limit: int) -> str:
    """A text file in any usual encoding, refused if it is above `limit` bytes."""
    try:
        return decode(read_bytes(path, limit))
    except InputError as error:
        raise error.within(source=str(path)) from None
