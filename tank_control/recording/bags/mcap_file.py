"""Reading an MCAP file from its start, so that one with no index, a cut or a bad chunk gives up all that it has."""

import io
import struct
import zlib
from collections.abc import Generator, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

import lz4.frame
import zstandard
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.reader import SeekingReader
from mcap.records import Channel, Schema

from tank_control.recording.bags.entries import Entry, Findings, Topic

MAGIC = b"\x89MCAP0\r\n"
LARGEST_RECORD = 2**29  # bytes, also once unpacked
_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE = struct.Struct("<H4xQ8x")  # channel, log time
_CHUNK = struct.Struct("<16xQII")  # unpacked size, its checksum, length of the compression's name
_UNREADABLE = (McapError, struct.error, ValueError, RuntimeError, zstandard.ZstdError)


class McapFile:
    """One pass over one file. The library's own readers stop at the first fault, and lose the chunk of a cut."""

    def __init__(self, path: Path, name: str, findings: Findings) -> None:
        self._path, self._name, self._findings = path, name, findings
        self._schemas: dict[int, Schema] = {}
        self._topics: dict[int, Topic] = {}
        self._bad_chunks = self._orphans = 0

    def __iter__(self) -> Iterator[Entry]:
        with self._path.open("rb") as file:
            file.seek(len(MAGIC))
            finished = yield from self._records(file)
            if not finished:
                self._note_early_end(file)
        if self._bad_chunks or self._orphans:
            orphans = f", and {self._orphans} messages of no known topic" if self._orphans else ""
            self._findings.damaged.append(f"{self._name} has {self._bad_chunks} damaged chunks{orphans}")

    def _note_early_end(self, file: IO[bytes]) -> None:
        size = file.seek(0, io.SEEK_END)
        file.seek(max(size - len(MAGIC), len(MAGIC)))
        if file.read() == MAGIC:
            self._findings.damaged.append(f"{self._name} is damaged, and cannot be read to its end")
        else:
            self._findings.cut.append(f"{self._name} was cut short")

    def _records(self, file: IO[bytes]) -> Generator[Entry, None, bool]:
        size = self._path.stat().st_size
        while len(head := file.read(_RECORD.size)) == _RECORD.size:
            opcode, length = _RECORD.unpack(head)
            if opcode == Opcode.FOOTER:
                return True
            if opcode == 0 or length > LARGEST_RECORD:  # zeros are what a power cut leaves
                break
            if opcode not in (Opcode.CHUNK, Opcode.MESSAGE, Opcode.SCHEMA, Opcode.CHANNEL):
                self._bad_chunks += Opcode.DATA_END < opcode < 0x80  # unassigned: what it was is lost
                file.seek(length, io.SEEK_CUR)
                continue
            body = file.read(min(length, size))
            try:
                whole = len(body) == length
                yield from self._walk(_unpack(body, whole) if opcode == Opcode.CHUNK else head + body)
            except _UNREADABLE:
                if not _only_zeros_follow(file):
                    self._bad_chunks += 1
                    self._read_summary()
        return False

    def _walk(self, data: bytes) -> Iterator[Entry]:
        """The messages among a row of records, as far as they are whole."""
        at, size, topics, message = 0, len(data), self._topics, Opcode.MESSAGE.value
        while at + _RECORD.size <= size:
            opcode, length = _RECORD.unpack_from(data, at)
            start = at + _RECORD.size
            if (at := start + length) > size:
                return
            if opcode == message:
                channel, time = _MESSAGE.unpack_from(data, start)
                if channel in topics:
                    yield topics[channel], time, data[start + _MESSAGE.size : at]
                else:
                    self._orphans += 1
            elif opcode == Opcode.SCHEMA:
                schema = Schema.read(ReadDataStream(io.BytesIO(data[start:at])))
                self._schemas[schema.id] = schema
            elif opcode == Opcode.CHANNEL:
                self._add(Channel.read(ReadDataStream(io.BytesIO(data[start:at]))))

    def _add(self, channel: Channel) -> None:
        schema = self._schemas.get(channel.schema_id) or Schema(id=0, data=b"", encoding="", name="")
        topic = Topic(
            channel.topic, schema.name, channel.metadata.get("offered_qos_profiles", ""),
            channel.metadata.get("topic_type_hash", ""), channel.message_encoding, schema.data, schema.encoding,
        )  # fmt: skip
        self._findings.topics.setdefault(topic.name, self._topics.setdefault(channel.id, topic))

    def _read_summary(self) -> None:
        """A bad chunk may have held the topics, which a finished file repeats at its end."""
        if self._bad_chunks > 1:
            return
        with suppress(*_UNREADABLE, OSError, OverflowError, MemoryError), self._path.open("rb") as file:
            if summary := SeekingReader(file, record_size_limit=LARGEST_RECORD).get_summary():
                self._schemas |= summary.schemas
                for channel in summary.channels.values():
                    self._add(channel)


def _only_zeros_follow(file: IO[bytes]) -> bool:
    at, following = file.tell(), file.read(_RECORD.size)
    file.seek(at)
    return not any(following)


def _unpack(body: bytes, whole: bool) -> bytes:
    """A chunk's records. Of a chunk that is not `whole` there is no checksum, so they are taken as they are."""
    size, checksum, length = _CHUNK.unpack_from(body)
    compression = body[_CHUNK.size : _CHUNK.size + length]
    start = _CHUNK.size + length + 8
    data = body[start : start + int.from_bytes(body[start - 8 : start], "little")]
    if size > LARGEST_RECORD:
        raise ValueError("too large")
    if compression == b"zstd":
        data = zstandard.ZstdDecompressor().stream_reader(data, read_across_frames=True).read(size)
    elif compression == b"lz4":
        data = lz4.frame.LZ4FrameDecompressor().decompress(data, max_length=size)
    elif compression:
        raise ValueError("unknown compression")
    if whole and (len(data) != size or checksum not in (0, zlib.crc32(data))):
        raise ValueError("wrong checksum")
    return data
