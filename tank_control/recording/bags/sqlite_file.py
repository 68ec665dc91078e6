"""Reading the SQLite file of a bag, without changing it."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from tank_control.recording.bags.entries import Entry, Findings, Topic

MAGIC = b"SQLite format 3\0"
JOURNALS = ("-wal", "-journal")  # what a recorder that was killed leaves beside the file


def read_sqlite(path: Path, name: str, findings: Findings, *, scratch_copy: bool) -> Iterator[Entry]:
    """The messages in the order of recording. SQLite may write to a `scratch_copy`, to take in its journal."""
    address = f"{path.resolve().as_uri()}?{'mode=rw' if scratch_copy else 'immutable=1'}"
    try:
        with closing(sqlite3.connect(address, uri=True, check_same_thread=False)) as database:
            database.execute("PRAGMA writable_schema = ON")  # or a file that is too short is refused as a whole
            topics = _topics(database)
            for topic in topics.values():
                findings.topics.setdefault(topic.name, topic)
            for number, time, data in database.execute("SELECT topic_id, timestamp, data FROM messages ORDER BY id"):
                if number in topics and isinstance(time, int) and isinstance(data, bytes):
                    yield topics[number], time, data
    except (sqlite3.Error, UnicodeDecodeError) as error:
        if _is_short(path):
            findings.cut.append(f"{name} was cut short")
        else:
            findings.damaged.append(f"{name} cannot be read to its end ({error})")


def _header(path: Path, start: int, end: int) -> int:
    with path.open("rb") as file:
        return int.from_bytes(file.read(end)[start:], "big")


def page_size(path: Path) -> int:
    """In bytes. The header has only 16 bits for it, and writes the largest size as 1."""
    size = _header(path, 16, 18)
    return size if size > 1 else 2**16


def _is_short(path: Path) -> bool:
    """Whether the file has fewer pages than its header says."""
    pages = max(_header(path, 28, 32), 1)
    return path.stat().st_size < pages * page_size(path)


def _topics(database: sqlite3.Connection) -> dict[int, Topic]:
    """Older releases have fewer columns, and no definitions."""
    tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
    if not {"topics", "messages"} <= tables:
        raise sqlite3.DatabaseError("it has no tables of topics and messages")
    definitions = {}
    if "message_definitions" in tables:
        rows = database.execute("SELECT topic_type, encoded_message_definition, encoding FROM message_definitions")
        definitions = {type_: (str(text).encode(), str(encoding)) for type_, text, encoding in rows}
    topics = {}
    cursor = database.execute("SELECT * FROM topics")
    columns = ("name", "type", "offered_qos_profiles", "type_description_hash", "serialization_format")
    for values in cursor:
        row = dict(zip((column[0] for column in cursor.description), values, strict=True))
        name, type_, qos, digest, serialization = (str(row.get(column) or "") for column in columns)
        definition, encoding = definitions.get(type_, (b"", ""))
        topics[row.get("id", -1)] = Topic(name, type_, qos, digest, serialization, definition, encoding)
    return topics
