"""Unpacking the data files that `ros2 bag record` compresses as a whole."""

import io
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import zstandard

MAGIC = b"\x28\xb5\x2f\xfd"
_BLOCK = 2**17  # bytes


class _Stream(io.RawIOBase):
    """One compressor's output, which can go on from one file into another."""

    target: IO[bytes]

    def __init__(self) -> None:
        self._unpacker = zstandard.ZstdDecompressor().stream_writer(self)

    def write(self, data: Any) -> int:
        return self.target.write(data)

    def unpack(self, source: IO[bytes], target: IO[bytes]) -> None:
        self.target = target
        with suppress(zstandard.ZstdError):  # what was unpacked so far reads as a file that was cut short
            while block := source.read(_BLOCK):
                self._unpacker.write(block)


class Unpacker:
    """Give it the files of one bag in order.

    When a file's size is a multiple of 128 KiB, rosbag2 0.26 leaves its frame open, and a later file goes on
    with that frame. One SQLite file in 32 has such a size.
    """

    def __init__(self) -> None:
        self._open: deque[_Stream] = deque(maxlen=8)

    def unpack(self, path: Path, copy: Path) -> None:
        """Write what `path` holds to `copy`."""
        with path.open("rb") as source, copy.open("wb") as target:
            goes_on = self._open and source.read(len(MAGIC)) != MAGIC
            stream = self._open.popleft() if goes_on else _Stream()
            source.seek(0)
            stream.unpack(source, target)
            if target.tell() and target.tell() % _BLOCK == 0:
                self._open.append(stream)
