"""The choice that setup.py makes between the ROS wheels and the core alone."""

import platform
import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(ROOT / "setup.py"))


@pytest.fixture(autouse=True)
def plain_linux(script, monkeypatch):
    for name in ("TANK_CONTROL_ROS", "ROS_DISTRO", "AMENT_PREFIX_PATH"):
        monkeypatch.delenv(name, raising=False)
    pretend(monkeypatch, "linux", "x86_64", ("glibc", "2.36"))


@pytest.fixture
def jazzy(tmp_path):
    index = tmp_path / "jazzy/share/ament_index/resource_index/packages"
    index.mkdir(parents=True)
    (index / "rclpy").touch()
    return tmp_path / "jazzy"


def pretend(monkeypatch, system, machine, library):
    monkeypatch.setattr(sys, "platform", system)
    monkeypatch.setattr(platform, "machine", lambda: machine)
    monkeypatch.setattr(platform, "libc_ver", lambda: library)


def test_linux_with_no_ros_gets_the_wheels(script, tmp_path):
    assert script["wants_wheels"](tmp_path)


@pytest.mark.parametrize(
    "machine",
    [
        ("darwin", "arm64", ("", "")),
        ("win32", "AMD64", ("", "")),
        ("linux", "aarch64", ("glibc", "2.36")),
        ("linux", "x86_64", ("glibc", "2.17")),
        ("linux", "x86_64", ("musl", "1.2")),
    ],
)
def test_a_machine_with_no_wheels_gets_the_core(script, monkeypatch, tmp_path, machine):
    pretend(monkeypatch, *machine)
    assert not script["wants_wheels"](tmp_path)


@pytest.mark.parametrize("variable", ["ROS_DISTRO", "AMENT_PREFIX_PATH"])
def test_a_sourced_ros_never_gets_the_wheels(script, monkeypatch, jazzy, variable):
    monkeypatch.setenv(variable, "jazzy" if variable == "ROS_DISTRO" else str(jazzy))
    assert not script["wants_wheels"](jazzy.parent)
    monkeypatch.setenv("TANK_CONTROL_ROS", "wheels")
    with pytest.raises(SystemExit, match="two copies of ROS"):
        script["wants_wheels"](jazzy.parent)


def test_wheels_on_the_prefix_path_are_not_taken_for_a_vendor(script, monkeypatch, jazzy):
    (jazzy / "lib/python3.12/site-packages/ros_rclpy-7.1.6.dist-info").mkdir(parents=True)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(jazzy))
    assert script["wants_wheels"](jazzy.parent)


def test_a_ros_that_is_not_sourced_stops_the_install_until_the_user_chooses(script, monkeypatch, jazzy):
    with pytest.raises(SystemExit, match=r"source .*jazzy/setup\.bash"):
        script["wants_wheels"](jazzy.parent)
    for choice, expected in [("wheels", True), ("none", False)]:
        monkeypatch.setenv("TANK_CONTROL_ROS", choice)
        assert script["wants_wheels"](jazzy.parent) is expected


def test_a_misspelt_choice_is_refused(script, monkeypatch, tmp_path):
    monkeypatch.setenv("TANK_CONTROL_ROS", "no")
    with pytest.raises(SystemExit, match='"wheels" or "none"'):
        script["wants_wheels"](tmp_path)
