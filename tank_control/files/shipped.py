"""Where the shipped rigs, experiments and labs are, however the package was installed."""

from functools import cache
from pathlib import Path

from tank_control.errors import RunError


@cache
def shipped_folder() -> Path:
    """The `config` folder, which holds `rigs`, `experiments` and `labs`.

    An installed package has it inside, so that it goes wherever the code goes. A checkout has it
    beside the package, as does `colcon build --symlink-install` once the link is followed.
    """
    package = Path(__file__).resolve().parents[1]
    for folder in (package / "config", package.parent / "config"):
        if folder.is_dir():
            return folder
    raise RunError(f"The shipped files are missing from {package}. Install tank_control again.")
