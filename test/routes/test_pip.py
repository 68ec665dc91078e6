"""The routes of docs/install.md for a machine with no ROS, each from the last commit and in an empty folder."""

import re

import pytest

from support.installs import ROOT, Shell, check_core, check_results, check_ros, find_python

URL = f"git+{ROOT.as_uri()}"


@pytest.fixture
def shell(tmp_path):
    return Shell(tmp_path)


def test_a_fresh_clone_runs_the_demo(shell):
    shell.run(f"git clone {ROOT.as_uri()} clone && make -C clone demo")
    check_results(shell.folder / "clone/out/demo-1")
    assert shell.run("git -C clone status --porcelain") == ""


def test_a_wheel_runs_with_its_source_gone(shell):
    shell.run(f"git clone {ROOT.as_uri()} clone && python3 -m venv builder && builder/bin/pip install build")
    shell.run("builder/bin/python -m build --outdir dist clone && rm -rf clone builder")  # by way of the sdist
    shell.enter_venv("python3")
    shell.run("pip install dist/*.whl")
    check_ros(shell, shell.folder / ".venv")


def test_a_git_url_runs_on_a_recent_python(shell):
    shell.enter_venv(find_python("3.13"))
    shell.run(f"pip install 'tank_control[dashboard] @ {URL}'")
    check_ros(shell, shell.folder / ".venv")
    shell.run("python -c 'import tank_control.dashboard.server'")


def test_the_core_runs_with_no_ros_and_says_what_is_missing(shell):
    shell.enter_venv("python3")
    shell.run(f"TANK_CONTROL_ROS=none pip install {URL}")
    assert shell.ros_wheels() == []
    check_core(shell)
    refusal = shell.run("tankctl up quanser_mpc", status=1)
    assert "ROS" in refusal
    assert "Traceback" not in refusal


@pytest.fixture(scope="module", params=["3.10", "3.12"])
def oldest(request, tmp_path_factory):
    """A clone, installed with the lowest version that is declared of each requirement. The dashboard needs newer."""
    shell = Shell(tmp_path_factory.mktemp("oldest"))
    shell.run(f"git clone {ROOT.as_uri()} clone")
    requirements = (shell.folder / "clone/requirements.txt").read_text()
    lowest = re.findall(r"([\w.-]+)>=([\d.]+)", requirements)
    shell.enter_venv(find_python(request.param))
    shell.run("pip install --editable './clone[test]' " + " ".join(map("==".join, lowest)))
    return shell


def test_the_oldest_versions_run(oldest):
    assert "numpy==1.26" in oldest.run("pip freeze")
    check_ros(oldest, oldest.folder / ".venv")


def test_the_oldest_versions_pass_the_suite(oldest):
    no_dashboard = "--ignore test/dashboard -k 'not (test_manual_live and dashboard)'"
    oldest.run(f"cd clone && pytest --quiet --tb=short --numprocesses 2 --dist loadfile {no_dashboard}")
