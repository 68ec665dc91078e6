"""The firmware's frames, such as `$7 SET 0 65535 0 0*96E2`: a sequence number, a word, numbers and a CRC."""

import re
from binascii import crc_hqx
from typing import NamedTuple

FULL_SCALE = 0xFFFF
LONGEST_FRAME = 80  # bytes between the $ and the line end

_FRAME = re.compile(rb"(([0-9]{1,5}) ([A-Z]+)((?: [0-9]{1,5})*))\*([0-9A-F]{4})")
_LINE = re.compile(rb"\$([^$\r\n]{0,%d})[\r\n]" % LONGEST_FRAME)


class Frame(NamedTuple):
    """One request or answer. Every number is from 0 to 65535."""

    sequence: int
    word: str
    values: tuple[int, ...] = ()

    def encode(self) -> bytes:
        """The bytes on the wire."""
        text = " ".join(map(str, (self.sequence, self.word, *self.values))).encode()
        return b"$%s*%04X\n" % (text, _checksum(text))


def _checksum(text: bytes) -> int:
    return crc_hqx(text, 0xFFFF)


def _decode(line: bytes) -> Frame | None:
    match = _FRAME.fullmatch(line)
    if match is None or int(match[5], 16) != _checksum(match[1]):
        return None
    sequence = int(match[2])
    values = tuple(int(number) for number in match[4].split())
    if max((sequence, *values)) > FULL_SCALE:
        return None
    return Frame(sequence, match[3].decode(), values)


class FrameParser:
    """Finds the good frames in a stream, however it is cut up. Each `$` starts afresh, so junk costs nothing."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[Frame]:
        """The frames that `data` completes."""
        data = self._unfinished + data
        _, start, tail = data.rpartition(b"$")
        still_open = len(tail) <= LONGEST_FRAME and b"\n" not in tail and b"\r" not in tail
        self._unfinished = start + tail if start and still_open else b""
        return [frame for line in _LINE.findall(data) if (frame := _decode(line))]
