"""Writing files, with errors that a user can act on."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tank_control.errors import InputError, RunError


def make_folder(folder: Path) -> None:
    """Make an `--out` folder, unless it is there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot be made a folder: {error.strerror}. Choose another.", source=str(folder)) from None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a fault of the disk into a `RunError` that names `path`."""
    try:
        yield
    except OSError as error:
        raise RunError(f"{path} cannot be written: {error.strerror}.") from None


def write_text(path: Path, text: str) -> None:
    """Write UTF-8."""
    with writing(path):
        path.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, content: Any) -> None:
    """Write indented JSON."""
    write_text(path, json.dumps(content, indent=2) + "\n")


def replace_file(path: Path, data: bytes) -> None:
    """Put `data` in a file's place in one move, so that a full disk cannot leave half of it. Raises `OSError`."""
    path = path.resolve()
    if not path.is_file():
        path.write_bytes(data)
        return
    handle, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(handle)
        shutil.copymode(path, name)
        Path(name).replace(path)
    finally:
        Path(name).unlink(missing_ok=True)
