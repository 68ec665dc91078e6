"""What the last bits of a computed number depend on, besides the settings and the inputs."""

import os
import platform
import zlib
from functools import cache
from importlib import metadata
from pathlib import Path

from tank_control import __version__

_LIBRARIES = ("numpy", "scipy", "casadi", "osqp", "daqp")
_SWITCHES = ("OPENBLAS_CORETYPE", "OPENBLAS_NUM_THREADS", "NPY_DISABLE_CPU_FEATURES")


def _processor() -> str:
    """Its name and a digest of its instruction sets, by which the libraries choose their routines."""
    try:
        first = Path("/proc/cpuinfo").read_text(encoding="utf-8", errors="replace").partition("\n\n")[0]
    except OSError:
        return platform.processor()
    facts = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in first.splitlines())}
    features = facts.get("flags") or facts.get("Features", "")
    return f"{facts.get('model name') or facts.get('CPU part', '')} {zlib.crc32(features.encode()):08x}"


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "absent"


@cache
def describe_platform() -> dict[str, str]:
    """The `platform` of a `Settings` message. Where two are equal, a replay must match bit for bit."""
    return {
        "system": " ".join((platform.system(), platform.machine(), *platform.libc_ver())),
        "processor": _processor(),
        "python": platform.python_version(),
        "tank_control": __version__,
        **{library: _version(library) for library in _LIBRARIES},
        **{name: os.environ[name] for name in _SWITCHES if name in os.environ},
    }
