"""Writing files, by one rule for every command.

1. A command replaces only an earlier output of the same kind, and no two commands write one output at a time.
   `reserve` sees to both, before the work starts.
2. A fault of the disk names the file that met it, and leaves nothing half written. `write_bytes` puts a whole file in
   place in one move, and a `GrowingFile` always ends with a whole line.

Example:
    with reserve({folder / "gains.json": json_kind("a table of gains", "kp")}):
        write_json(folder / "gains.json", {"kp": 2.0})
"""

import json
import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from tank_control.errors import InputError, RunError
from tank_control.files.kinds import Kind

if sys.platform != "win32":
    import fcntl


@contextmanager
def reserve(outputs: Mapping[Path, Kind], *, inputs: Iterable[Path] = ()) -> Iterator[None]:
    """Hold a command's output files for as long as it works on them, and make their folders.

    Args:
        outputs: Each file that will be written, with its kind. The first stands for all of them in the lock.
        inputs: Files that the command reads. These are never replaced, whatever their kind.

    Raises:
        InputError: A file holds something else or cannot be written, or another command has reserved it.
    """
    inputs = list(inputs)
    with ExitStack() as stack:
        for folder in dict.fromkeys(path.parent for path in outputs):
            stack.enter_context(_made_folder(folder))
        if outputs:
            stack.enter_context(_locked(next(iter(outputs))))
        for path, kind in outputs.items():
            try:
                _check_replaceable(path, kind, inputs)
            except OSError as error:
                raise _unwritable(path, error.strerror) from None
        yield


def in_folder(folder: Path | None, files: Mapping[str, Kind]) -> dict[Path, Kind]:
    """The `outputs` of `reserve` for an `--out` folder, which may have been left out."""
    return {} if folder is None else {folder / name: kind for name, kind in files.items()}


def _unwritable(path: Path, reason: str | None) -> InputError:
    return InputError(f"cannot be written: {reason}. Choose another place.", source=str(path))


@contextmanager
def _made_folder(folder: Path) -> Iterator[None]:
    """Make `folder`, and take away afterwards what was made and is still empty."""
    try:
        missing = [each for each in (folder, *folder.parents) if not each.exists()]
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        reason = "it is a file, not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise _unwritable(folder, reason) from None
    try:
        yield
    finally:
        with suppress(OSError):
            for each in missing:
                each.rmdir()


def _is_stream(path: Path) -> bool:
    """Whether it is a device or a pipe, such as /dev/stdout, which holds nothing to lose."""
    return path.exists() and not path.is_file() and not path.is_dir()


def _check_replaceable(path: Path, kind: Kind, inputs: list[Path]) -> None:
    if _is_stream(path):
        return
    if path.is_dir():
        raise InputError(f"is a folder, but {kind.name} is to be written there. Choose another name.", source=str(path))
    if not os.access(os.path.dirname(os.path.realpath(path)), os.W_OK):  # noqa: PTH120 (survives a loop of links)
        raise _unwritable(path, "its folder is missing or read-only")
    if not path.exists():
        return
    if any(given.exists() and path.samefile(given) for given in inputs):
        raise InputError("is one of the inputs, which are never overwritten. Choose another name.", source=str(path))
    if path.stat().st_size and not _is_of_kind(path, kind):
        cause = f"is not {kind.name}, so it is never overwritten. Move it, or choose another place for the output."
        raise InputError(cause, source=str(path))
    if not os.access(path, os.W_OK):
        raise _unwritable(path, "it is read-only")


def _is_of_kind(path: Path, kind: Kind) -> bool:
    try:
        return kind.recognises(path)
    except (OSError, ValueError, RecursionError):
        return False


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Hold a hidden lock file beside `path`. The system frees the lock if the process dies."""
    try:
        target = Path(os.path.realpath(path))
        lock = target.with_name(f".{target.name[:60]}.lock")
        descriptor = None if _is_stream(path) else _take_lock(lock)
    except (BlockingIOError, FileExistsError):
        cause = "is being written by another command. Wait for that to end, or choose another place for the output."
        raise InputError(cause, source=str(path)) from None
    except OSError as error:
        raise _unwritable(path, error.strerror) from None
    try:
        yield
    finally:
        if descriptor is not None:
            with suppress(OSError):
                lock.unlink()
            os.close(descriptor)


def _take_lock(lock: Path) -> int:
    """The open lock file. Raises `BlockingIOError` or `FileExistsError` if another holds it."""
    if sys.platform == "win32":
        return os.open(lock, os.O_CREAT | os.O_EXCL | os.O_RDWR | os.O_TEMPORARY)
    while True:
        descriptor = os.open(lock, os.O_CREAT | os.O_RDWR, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise
        except OSError:  # some network drives have no locks, and must still take output
            return descriptor
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                return descriptor
        os.close(descriptor)  # its last holder removed this file meanwhile, so the lock on it counts for nothing


def make_folder(folder: Path) -> None:
    """Make a folder, unless it is there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(folder, error.strerror) from None


@contextmanager
def writing(path: Path, rescue: str = "") -> Iterator[None]:
    """Turn a fault of the disk into a `RunError` that names `path`, and shows the `rescue` text that was not saved."""
    try:
        yield
    except OSError as error:
        shown = f" Save this by hand:\n{rescue}" if rescue else ""
        raise RunError(f"{path} cannot be written: {error.strerror}.{shown}") from None


def write_bytes(path: Path, data: bytes) -> None:
    """Write a whole file, or else raise `RunError` and leave what was there."""
    with writing(path):
        replace_file(path, data)


def write_text(path: Path, text: str, *, rescue: bool = False) -> None:
    """As `write_bytes`, in UTF-8. With `rescue`, for a result that is costly to get again, the error shows the text."""
    with writing(path, text if rescue else ""):
        replace_file(path, text.encode(errors="replace"))


def write_json(path: Path, content: Any) -> None:
    """As `write_bytes`, in indented JSON."""
    write_text(path, json.dumps(content, indent=2) + "\n")


def replace_file(path: Path, data: bytes) -> None:
    """Put `data` in a file's place in one move, so that a full disk cannot leave half of it. Raises `OSError`."""
    if _is_stream(path):
        path.write_bytes(data)
        return
    path = Path(os.path.realpath(path))
    draft = path.with_name(f".{path.name[:50]}.{secrets.token_hex(4)}")
    try:
        with draft.open("xb") as file:
            file.write(data)
            if path.exists():
                file.flush()
                os.fsync(file.fileno())  # so that a power cut leaves one of the two files
                shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


class GrowingFile:
    """A text file that is written bit by bit. After a fault of the disk it is closed, and ends with a whole line.

    Attributes:
        lines: How many whole lines are in the file.
    """

    def __init__(self, path: Path) -> None:
        """Start the file afresh. Raises `OSError`."""
        self._file = path.open("wb", buffering=0)
        self._size = 0
        self.lines = 0

    def append(self, text: str) -> None:
        """Add whole lines. Raises `OSError`, having kept those that there was room for."""
        data = text.encode()
        written = 0
        try:
            while written < len(data):
                written += self._file.write(data[written:])
        except OSError:
            written = data.rfind(b"\n", 0, written) + 1
            with suppress(OSError), self._file:
                self._file.truncate(self._size + written)
            raise
        finally:
            self._size += written
            self.lines += data.count(b"\n", 0, written)

    def close(self) -> None:
        """Finish the file. Raises `OSError`, as a network drive may report a fault only now."""
        self._file.close()
