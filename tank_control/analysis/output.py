"""Writing a report's files, with errors that a user can act on."""

from pathlib import Path

from tank_control.errors import InputError, RunError


def make_folder(folder: Path) -> None:
    """Make an `--out` folder, unless it is there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot be made a folder: {error.strerror}. Choose another.", source=str(folder)) from None


def write_text(path: Path, text: str) -> None:
    """Write UTF-8."""
    try:
        path.write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise RunError(f"{path} cannot be written: {error.strerror}.") from None
