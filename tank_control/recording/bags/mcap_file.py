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
_FIRST_PRIVATE_OPCODE = 0x80
_UNREADABLE = (McapError, struct.error, ValueError, RuntimeError, zstandard.ZstdError)


class McapFile:
    """One pass over one file. The library's own readers stop at the first fault, and lose the chunk of a cut."""

    def __init__(self, path: Path, name: str, findings: Findings) -> None:
        self._path = path
        self._name = name
        self._findings = findings
        self._schemas: dict[int, Schema] = {}
        self._topics: dict[int, Topic] = {}
        self._bad_chunks = 0
        self._orphans = 0  # messages whose channel is not known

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
        """Yield the file's messages, and return whether its footer was reached."""
        size = self._path.stat().st_size
        while len(head := file.read(_RECORD.size)) == _RECORD.size:
            opcode, length = _RECORD.unpack(head)
            if opcode == Opcode.FOOTER:
                return True
            if opcode == 0 or length > LARGEST_RECORD:  # zeros are what a power cut leaves
                break
            if opcode not in (Opcode.CHUNK, Opcode.MESSAGE, Opcode.SCHEMA, Opcode.CHANNEL):
                if Opcode.DATA_END < opcode < _FIRST_PRIVATE_OPCODE:  # no record has it, so one was damaged
                    self._bad_chunks += 1
                file.seek(length, io.SEEK_CUR)
                continue
            body = file.read(min(length, size))
            try:
                records = _unpack(body, whole=len(body) == length) if opcode == Opcode.CHUNK else head + body
                yield from self._walk(records)
            except _UNREADABLE:
                if not _only_zeros_follow(file):
                    self._bad_chunks += 1
                    self._read_summary()
        return False

    def _walk(self, data: bytes) -> Iterator[Entry]:
        """The messages among a row of records, as far as they are whole."""
        end = 0  # of the last record
        while end + _RECORD.size <= len(data):
            opcode, length = _RECORD.unpack_from(data, end)
            start = end + _RECORD.size
            end = start + length
            if end > len(data):
                return
            if opcode == Opcode.MESSAGE:
                channel, time = _MESSAGE.unpack_from(data, start)
                if channel in self._topics:
                    yield self._topics[channel], time, data[start + _MESSAGE.size : end]
                else:
                    self._orphans += 1
            elif opcode == Opcode.SCHEMA:
                schema = Schema.read(ReadDataStream(io.BytesIO(data[start:end])))
                self._schemas[schema.id] = schema
            elif opcode == Opcode.CHANNEL:
                self._add(Channel.read(ReadDataStream(io.BytesIO(data[start:end]))))

    def _add(self, channel: Channel) -> None:
        schema = self._schemas.get(channel.schema_id) or Schema(id=0, data=b"", encoding="", name="")
        topic = Topic(
            name=channel.topic,
            type=schema.name,
            qos=channel.metadata.get("offered_qos_profiles", ""),
            hash=channel.metadata.get("topic_type_hash", ""),
            serialization=channel.message_encoding,
            definition=schema.data,
            definition_encoding=schema.encoding,
        )
        self._topics.setdefault(channel.id, topic)
        self._findings.topics.setdefault(topic.name, self._topics[channel.id])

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
    position = file.tell()
    following = file.read(_RECORD.size)
    file.seek(position)
    return not any(following)


def _unpack(body: bytes, whole: bool) -> bytes:
    """A chunk's records. Of a chunk that is not `whole` there is no checksum, so they are taken as they are."""
    size, checksum, name_length = _CHUNK.unpack_from(body)
    name_end = _CHUNK.size + name_length
    compression = body[_CHUNK.size : name_end]
    start = name_end + 8  # after the length of the packed records
    packed_length = int.from_bytes(body[name_end:start], "little")
    data = body[start : start + packed_length]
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
