"""A new user's shell, and what each kind of install must then be able to do."""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
NODES = ("simulator", "hardware", "estimator", "controller", "reference", "recorder", "player", "signals")
# What the environment of these tests adds, and a new user's would lack.
OURS = re.compile(
    r"_ROS_WHEELS_BOOTSTRAP_COMPLETE|LD_LIBRARY_PATH|PYTHONPATH|VIRTUAL_ENV|\w+_PREFIX_PATH|ROS_DISTRO|TANK_CONTROL_ROS"
    r"|MAKE\w+|MFLAGS|PYTEST_\w+|ARGS|VENV"
)


class Shell:
    """Runs commands in a folder, each after those that were given to `source`."""

    def __init__(self, folder):
        self.folder = folder
        self._sourced = ""
        self._environment = {name: value for name, value in os.environ.items() if not OURS.fullmatch(name)}
        path = [entry for entry in os.get_exec_path() if Path(entry) != Path(sys.prefix, "bin")]
        self._environment["PATH"] = os.pathsep.join(path)
        self._environment["PIP_COMPILE"] = "0"  # only to save time

    def source(self, script):
        self._sourced += f"source {script} && "

    def run(self, command, status=0):
        """The command's output, with its errors."""
        result = subprocess.run(
            ["bash", "-c", self._sourced + command],
            cwd=self.folder,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            check=False,
        )
        assert result.returncode == status, f"$ {command}\n{result.stdout[-6000:]}"
        return result.stdout

    def enter_venv(self, python, options=""):
        self.run(f"{python} -m venv {options} .venv")
        self.source(self.folder / ".venv/bin/activate")

    def ros_wheels(self):
        return re.findall(r"^ros[-_]\S+", self.run("pip list --local --format freeze"), re.MULTILINE)


def find_python(version):
    """The interpreter of a version such as "3.12", from the PATH or from pyenv."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob(f"versions/{version}.*/bin")]
    for python in (folder / f"python{version}" for folder in folders):
        if python.exists() and subprocess.run([python, "-V"], capture_output=True, check=False).returncode == 0:
            return python
    raise FileNotFoundError(f"This route needs python{version}, on the PATH or in pyenv.")


def check_results(folder):
    assert len((folder / "run.csv").read_text().splitlines()) > 100
    assert (folder / "run.png").read_bytes().startswith(b"\x89PNG")


def check_core(shell):
    assert "quanser_quadruple" in shell.run("tankctl list")
    shell.run("tankctl simulate quanser_mpc --out simulated")
    check_results(shell.folder / "simulated")
    shell.run(f"tankctl replay {ROOT}/test/data/format1/bag")  # which needs the installed .msg files


def check_ros(shell, prefix):
    """The nodes give the offline loop's numbers, and what `ros2 run` and `ros2 launch` look for is in place."""
    shell.run("python -c 'from tank_control.msg import Measurement; Measurement.__class__.__import_type_support__()'")
    check_core(shell)
    shell.run("tankctl up quanser_mpc --speed max --out live")
    assert (shell.folder / "live/run.csv").read_bytes() == (shell.folder / "simulated/run.csv").read_bytes()
    assert (prefix / "share/ament_index/resource_index/packages/tank_control").exists()
    for launch_file in ("rig", "replay", "lab"):
        assert (prefix / f"share/tank_control/launch/{launch_file}.launch.py").exists()
    assert all(os.access(prefix / "lib/tank_control" / node, os.X_OK) for node in NODES)
    refusal = shell.run(f"{prefix}/lib/tank_control/controller --ros-args -p experiment:=no_such_thing", status=2)
    assert "no_such_thing" in refusal
