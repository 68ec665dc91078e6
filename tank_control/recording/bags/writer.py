"""Writing a rosbag2 in MCAP."""

import os
from collections import Counter
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Any

from mcap.writer import Writer

from tank_control.errors import InputError
from tank_control.recording.bags import metadata
from tank_control.recording.bags.definitions import SETTINGS, Kind
from tank_control.recording.bags.entries import Topic
from tank_control.recording.bags.storage import data_files

# A file's index stays in memory until it is finished, so a long run goes on in a new file.
_MOST_FLUSHES = 10_000
_MOST_BYTES = 2**31
_CHUNK = 2**18  # bytes


def topic_of(kind: Kind, namespace: str = "/") -> Topic:
    """How one of a rig's topics is described in a bag."""
    name = "/".join(part for part in (*namespace.split("/"), kind.topic) if part)
    qos = metadata.offered_qos(latched=kind is SETTINGS, depth=100)
    return Topic(f"/{name}", kind.type, qos, kind.hash, definition=kind.definition.encode())


def holds_bag(folder: Path) -> bool:
    """Whether anything of a bag is in `folder`."""
    try:
        return folder.is_dir() and ((folder / metadata.NAME).exists() or bool(data_files(folder)))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}. Choose another folder.", source=str(folder)) from None


def refuse_used(folder: Path) -> None:
    """Raise `InputError` if a recording in `folder` would meet an earlier one."""
    if holds_bag(folder):
        raise InputError("holds a bag already, and that is never overwritten. Choose a new folder.", source=str(folder))


class BagWriter:
    """A new bag in `folder`. What was added before a `flush` survives the death of the process.

    A fault of the disk raises `OSError`. After one, `abandon` leaves the files for `recover`.
    """

    def __init__(self, folder: Path) -> None:
        refuse_used(folder)
        self.folder = folder
        self._counts = Counter[Topic]()  # in the files that are finished
        self._parts: list[metadata.Part] = []
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._open()
        except OSError as error:
            cause = f"cannot be written: {error.strerror}. Choose another folder."
            raise InputError(cause, source=str(folder)) from None

    @property
    def count(self) -> int:
        """How many messages were added."""
        return sum(part.count for part in self._parts)

    def _open(self) -> None:
        stem = self.folder.resolve().name.lstrip(".") or "bag"
        part = metadata.Part(f"{stem}_{len(self._parts)}.mcap")
        self._file = (self.folder / part.name).open("xb")
        self._parts.append(part)
        self._writer: Any = Writer(self._file, chunk_size=_CHUNK)
        self._writer.start(profile="ros2")
        self._channels: dict[Topic, int] = {}
        self._schemas: dict[tuple[str, bytes], int] = {}
        self._added = Counter[Topic]()
        self._flushes = 0  # that had something new, and so added a chunk to the index
        self._flushed = 0  # messages
        for topic in self._counts:
            self.declare(topic)

    def declare(self, topic: Topic) -> int:
        """List a topic, even if it never has a message. Returns its channel."""
        if topic not in self._channels:
            schema = topic.type, topic.definition
            if schema not in self._schemas:
                self._schemas[schema] = self._writer.register_schema(
                    topic.type, topic.definition_encoding if topic.definition else "", topic.definition
                )
            about = {"offered_qos_profiles": topic.qos, "topic_type_hash": topic.hash}
            channel = self._writer.register_channel(topic.name, topic.serialization, self._schemas[schema], about)
            self._channels[topic] = channel
            self._added[topic] = 0
        return self._channels[topic]

    def add(self, topic: Topic, time: int, data: bytes) -> None:
        """Add a message's bytes, received at `time` in ns."""
        if self._flushes >= _MOST_FLUSHES or self._file.tell() >= _MOST_BYTES:
            self._finish()
            self._open()
        channel = self._channels.get(topic) or self.declare(topic)
        self._writer.add_message(channel, log_time=time, data=data, publish_time=time)
        part = self._parts[-1]
        part.start = min(part.start, time) if part.count else time
        part.end = max(part.end, time)
        part.count += 1
        self._added[topic] += 1

    def flush(self) -> None:
        """Hand everything so far to the operating system."""
        if self._parts[-1].count > self._flushed:
            self._flushes += 1
        self._flushed = self._parts[-1].count
        self._writer.flush()

    def _finish(self) -> None:
        text = metadata.as_text(metadata.describe(self._parts[-1:], self._added), whole_file=False)
        self._writer.flush()
        self._writer.add_metadata("rosbag2", {"serialized_metadata": text})
        self._writer.finish()
        self._file.flush()
        os.fsync(self._file.fileno())
        self._file.close()
        self._counts.update(self._added)

    def close(self) -> None:
        """Write the index and `metadata.yaml`, which the ROS tools need."""
        self._finish()
        draft = self.folder / f"{metadata.NAME}.part"  # half a file would be worse than none
        try:
            description = metadata.describe(self._parts, self._counts)
            draft.write_text(metadata.as_text(description, whole_file=True), encoding="utf-8")
            draft.rename(self.folder / metadata.NAME)
        finally:
            draft.unlink(missing_ok=True)

    def abandon(self) -> None:
        """Let go of the file as it is."""
        with suppress(OSError):
            self._file.close()

    def __enter__(self) -> "BagWriter":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        try:
            if not isinstance(error, OSError):
                self.close()
        finally:
            self.abandon()
