"""Finding a rig, experiment or lab file from a shipped name or a path."""

import os
from pathlib import Path
from typing import Literal

from tank_control.errors import InputError, suggest
from tank_control.files.shipped import shipped_folder

Kind = Literal["rigs", "experiments", "labs"]


def shipped(kind: Kind) -> dict[str, Path]:
    """The shipped files of one kind, by name."""
    return {path.stem: path for path in sorted((shipped_folder() / kind).glob("*.yaml"))}


def locate(name: str | Path, *kinds: Kind, folder: Path = Path()) -> Path:
    """The file that `name` stands for: a shipped name of one of `kinds`, or a path relative to `folder`."""
    known = {stem: path for kind in reversed(kinds) for stem, path in shipped(kind).items()}  # the first kind wins
    if isinstance(name, str) and name in known:
        return known[name]
    try:
        path = folder / Path(name).expanduser()
        # A file written on Windows names its neighbours with backslashes.
        for candidate in (path, folder / str(name).replace("\\", "/")):
            if candidate.exists() and not candidate.is_dir():
                return candidate
        neighbours = [str(Path(name).with_name(file.name)) for file in path.parent.glob("*.y*ml")]
    except (OSError, ValueError, RuntimeError):
        neighbours = []
    what = " or ".join(kind.removesuffix("s") for kind in kinds)
    fix = suggest(name, [*known, *neighbours])
    if not fix.startswith("Did"):
        fix = '"tankctl list" shows the shipped ones.'
    raise InputError(f'"{name}" is neither a file nor a shipped {what}. {fix}')


def beside(folder: Path, name: str) -> Path:
    """The file that a setting names: in the experiment's `folder` or, if only there, where the user is."""
    # Unlike Path.is_file, this never raises for a name that is too long.
    return next((path for path in (folder / name, Path(name)) if os.path.isfile(path)), folder / name)  # noqa: PTH113
