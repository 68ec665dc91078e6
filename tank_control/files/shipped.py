"""Where the files that come with the package are, however it was installed."""

from functools import cache
from pathlib import Path

from tank_control.errors import RunError


@cache
def _find(installed_name: str, checkout_name: str) -> Path:
    """An installed package has its folders inside, so that they go wherever the code goes.

    A checkout has them beside the package, as does `colcon build --symlink-install` once the link is followed.
    """
    package = Path(__file__).resolve().parents[1]
    for folder in (package / installed_name, package.parent / checkout_name):
        if folder.is_dir():
            return folder
    raise RunError(f"The shipped files are missing from {package}. Install tank_control again.")


def shipped_folder() -> Path:
    """The `config` folder, which holds `rigs`, `experiments`, `labs` and `course`."""
    return _find("config", "config")


def message_folder() -> Path:
    """The folder of the .msg files. Within the package it has another name, since `msg` is the generated code."""
    return _find("message_files", "msg")
