"""What the last bits of a result depend on, besides its inputs."""

import platform
from functools import cache
from importlib import metadata

from tank_control import __version__

_LIBRARIES = ("numpy", "scipy", "daqp", "osqp")


@cache
def describe_platform() -> dict[str, str]:
    """The machine and the versions of the numerical libraries."""
    found = {
        "tank_control": __version__,
        "host": platform.node(),
        "machine": platform.machine(),
        "system": platform.system(),
        "python": platform.python_version(),
    }
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "absent"
    return found
