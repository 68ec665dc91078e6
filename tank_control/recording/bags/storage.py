"""A bag on disk: its data files in order, unpacked where they are compressed."""

import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import zstandard

from tank_control.errors import InputError, RunError
from tank_control.recording.bags import mcap_file, metadata, sqlite_file, zstd_file
from tank_control.recording.bags.entries import Entry, Findings

_DATA_FILE = re.compile(r"[^.].*\.(mcap|db3)(\.zstd)?", re.DOTALL)


def data_files(folder: Path) -> list[Path]:
    """The data files in a folder, NAME_2 before NAME_10. One that was being compressed counts once."""
    paths = {path for path in folder.iterdir() if _DATA_FILE.fullmatch(path.name) and path.is_file()}
    paths -= {path.with_name(f"{path.name}.zstd") for path in paths}
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name))


def is_bag(path: Path) -> bool:
    """Whether `path` is meant as a bag: a folder, or a file that is named as a part of one."""
    return path.is_dir() or path.name == metadata.NAME or bool(_DATA_FILE.fullmatch(path.name))


class Storage:
    """The messages of a bag's folder, or of one of its data files.

    The folder's own listing says which files there are. `metadata.yaml` serves only to notice that some are
    missing: it may be absent or stale, and a path in it could lead anywhere.
    """

    def __init__(self, path: Path) -> None:
        self.path = path.parent if path.name == metadata.NAME else path
        self._copies: dict[Path, Path] = {}
        self._unpacker = zstd_file.Unpacker()
        try:
            self._is_folder = self.path.is_dir()
            if not self._is_folder and not self.path.is_file():
                raise InputError("does not exist. Give a bag's folder, or its .mcap or .db3 file.", source=str(path))
            self.files = data_files(self.path) if self._is_folder else [self.path]
            if not self.files:
                raise InputError(f"has no .mcap or .db3 file in it. {self._hint()}", source=str(self.path))
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}.", source=str(path)) from None

    def _hint(self) -> str:
        below = {file.parent for pattern in ("*/*.mcap*", "*/*.db3*") for file in self.path.glob(pattern)}
        return f"Give one of the bags in it: {', '.join(map(str, sorted(below)))}." if below else "Give a bag's folder."

    def entries(self, findings: Findings) -> Iterator[Entry]:
        """Every message that can be read, in the order of recording. What cannot goes into `findings`."""
        count = 0
        unpacker = zstandard.ZstdDecompressor()
        for path in self.files:
            try:
                for topic, time, data in self._read(path, findings):
                    count += 1
                    if topic.serialization == "cdr" and data.startswith(zstd_file.MAGIC):  # no CDR message starts so
                        data = _unpacked(data, unpacker)
                    yield topic, time, data
            except OSError as error:
                raise InputError(f"cannot be read: {error.strerror}.", source=str(path)) from None
        names, expected = metadata.promised(self.path) if self._is_folder else ([], 0)
        present = {path.name.removesuffix(".zstd") for path in self.files}
        if missing := [name for name in names if name.removesuffix(".zstd") not in present]:
            findings.damaged.append(f"{metadata.NAME} names files that are not in the folder: {', '.join(missing)}")
        elif count < expected and not findings.cut:
            findings.damaged.append(f"{metadata.NAME} counts {expected} messages, but only {count} could be read")

    def _read(self, path: Path, findings: Findings) -> Iterator[Entry]:
        readable = self._readable(path)
        start = _start(readable)
        if start.startswith(mcap_file.MAGIC):
            return iter(mcap_file.McapFile(readable, path.name, findings))
        if start == sqlite_file.MAGIC:
            return sqlite_file.read_sqlite(readable, path.name, findings, scratch_copy=readable != path)
        if mcap_file.MAGIC.startswith(start.rstrip(b"\0")) and _DATA_FILE.fullmatch(path.name):
            findings.cut.append(f"{path.name} was cut short before its first message")
        elif len(self.files) > 1:
            findings.damaged.append(f"{path.name} is neither MCAP nor SQLite")
        elif start.startswith(b"#ROSBAG"):
            raise InputError("is a bag of ROS 1. Give one of ROS 2.", source=str(path))
        else:
            raise InputError("is neither MCAP nor SQLite. Give a bag's folder or its data file.", source=str(path))
        return iter(())

    def _readable(self, path: Path) -> Path:
        """The file itself, or a scratch copy where it has to be unpacked, trimmed or joined with its journal."""
        if path in self._copies:
            return self._copies[path]
        packed = path.suffix == ".zstd" or _start(path).startswith(zstd_file.MAGIC)
        journals = [suffix for suffix in sqlite_file.JOURNALS if Path(f"{path}{suffix}").is_file()]
        if not packed and not journals and not _partial_page(path):
            return path
        try:
            copy = Path(tempfile.mkdtemp(prefix="tank_control_")) / "data"
            weakref.finalize(self, shutil.rmtree, copy.parent, ignore_errors=True)
            if packed:
                self._unpacker.unpack(path, copy)
            else:
                for suffix in ("", *journals):
                    shutil.copyfile(f"{path}{suffix}", f"{copy}{suffix}")
            os.truncate(copy, copy.stat().st_size - _partial_page(copy))
        except OSError as error:
            fix = "Set TMPDIR to a folder with more room."
            raise RunError(f"{path}: cannot be unpacked into a temporary folder: {error.strerror}. {fix}") from None
        return self._copies.setdefault(path, copy)


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(len(sqlite_file.MAGIC))


def _partial_page(path: Path) -> int:
    """The bytes of a page of SQLite that was cut. It would fill the rest with zeros, which read as numbers."""
    if _start(path) != sqlite_file.MAGIC:
        return 0
    page = sqlite_file.page_size(path)
    size = path.stat().st_size
    return size % page if size > page else 0


def _unpacked(data: bytes, unpacker: zstandard.ZstdDecompressor) -> bytes:
    """A message that was compressed on its own. One that cannot be unpacked is left as it is."""
    with suppress(zstandard.ZstdError):
        if 0 <= zstandard.frame_content_size(data) <= mcap_file.LARGEST_RECORD:
            return unpacker.decompress(data)
    return data
