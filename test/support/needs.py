"""What tests need of the machine beyond the README's prerequisites.

A test, a fixture or a piece of test support calls `require` with names from `NEEDS`. Where one is missing the test
skips, and the run's last line says what to install. In CI the skip is a failure.
"""

import functools
import os
import re
import shutil
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

import pytest

AS_ROOT = os.geteuid() == 0
# An ordinary user's PATH lacks the folders in which Debian keeps `nft`.
ADMIN_FOLDERS = ("/usr/sbin", "/sbin")
UNSHARE = ["unshare"] if AS_ROOT else ["unshare", "--map-root-user"]

_PACKAGES_IN_REASON = re.compile(r"needs the apt packages: ([\w.+ -]+)")
_MOUNT = "mount -t tmpfs tmpfs /dev/shm"
_PRIVILEGE = "root, or user namespaces"


@dataclass(frozen=True)
class Need:
    """One thing that a test may need."""

    programs: dict[str, str] = field(default_factory=dict)  # apt package: a command that it brings, or "one|another"
    files: dict[str, str] = field(default_factory=dict)  # apt package: a file that it brings
    privileged: str = ""  # a shell command that must succeed in new network and mount namespaces


NEEDS = {
    "browser": Need(
        programs={"chromium": "chromium|chromium-browser|google-chrome", "chromium-driver": "chromedriver"}
    ),
    "uno": Need(
        programs={"arduino-builder": "arduino-builder", "gcc-avr": "avr-g++"},
        files={
            "arduino-core-avr": "/usr/share/arduino/hardware/arduino",
            "avr-libc": "/usr/lib/avr/include/avr/io.h",
            "libelf-dev": "/usr/include/libelf.h",
            "libsimavr-dev": "/usr/include/simavr/sim_avr.h",
        },
    ),
    "network": Need(
        programs={"iproute2": "ip", "nftables": "nft", "util-linux": "nsenter"},
        privileged=f"{_MOUNT} && ip link add type bridge && ip link add type veth && nft list tables",
    ),
    "mount": Need(programs={"mount": "mount", "util-linux": "unshare"}, privileged=_MOUNT),
}


def admin_path():
    """The PATH, followed by the folders of the system's own commands."""
    return os.pathsep.join([*os.get_exec_path(), *ADMIN_FOLDERS])


def missing_packages(need):
    path = admin_path()
    no_program = [
        package
        for package, commands in need.programs.items()
        if not any(shutil.which(command, path=path) for command in commands.split("|"))
    ]
    no_file = [package for package, file in need.files.items() if not Path(file).exists()]
    return sorted(no_program + no_file)


@functools.cache
def _may_run(script):
    """Trying is the only way to know: root in a container may be refused, and an ordinary user may be allowed."""
    command = [*UNSHARE, "--net", "--mount", "sh", "-c", script]
    environment = os.environ | {"PATH": admin_path()}
    return subprocess.run(command, env=environment, capture_output=True, check=False).returncode == 0


def require(*names):
    """Skip the running test unless the machine has each of these `NEEDS`."""
    needs = [NEEDS[name] for name in names]
    if packages := [package for need in needs for package in missing_packages(need)]:
        pytest.skip(f"needs the apt packages: {' '.join(packages)}")
    if not all(_may_run(need.privileged) for need in needs if need.privileged):
        pytest.skip(f"needs {_PRIVILEGE}")


def closing_line(reasons):
    """What to do about the tests that skipped for these reasons; empty if `require` skipped none of them."""
    lists = [found[1] for reason in reasons if (found := _PACKAGES_IN_REASON.search(reason))]
    sentences = []
    if unprivileged := sum(_PRIVILEGE in reason for reason in reasons):
        sentences.append(f"Skipped for lack of {_PRIVILEGE}: {unprivileged}.")
    if lists:
        packages = " ".join(sorted(set(" ".join(lists).split())))
        sentences.append(f"Skipped for lack of system tools: {len(lists)}. To get them: sudo apt install {packages}")
    return " ".join(sentences)
