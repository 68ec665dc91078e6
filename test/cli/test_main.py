import re
import subprocess
import sys
from pathlib import Path

import pytest

import tank_control
from tank_control.cli.main import COMMANDS, main
from tank_control.experiments.catalogue import catalogue


def imported_by(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    return set(done.stderr.split())


def test_help_imports_no_numerical_library():
    assert not imported_by("from tank_control.cli.main import main; main(['--help'])") & {"numpy", "scipy", "pydantic"}


def test_the_loop_imports_neither_ros_nor_python_control_nor_matplotlib():
    modules = imported_by("import tank_control; tank_control.simulate('quanser_mpc', {'duration': 2})")
    assert "numpy" in modules and not modules & {"rclpy", "control", "matplotlib"}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_explains_itself(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"tankctl {command}" in capsys.readouterr().out


def test_a_misspelt_command_is_mended(capsys):
    assert main(["simulat"]) == 2
    assert 'Did you mean "simulate"' in capsys.readouterr().err


def test_the_version_is_that_of_the_ros_package():
    manifest = (Path(__file__).parents[2] / "package.xml").read_text()
    assert re.search("<version>(.*)</version>", manifest)[1] == tank_control.__version__


def test_list_shows_files_types_and_settings(capsys):
    assert main(["list"]) == 0
    text = capsys.readouterr().out
    assert all(word in text for word in ("quanser_quadruple", "quanser_mpc", "controller.type=mpc", "overflow_guard"))
    assert main(["list", "sine"]) == 0
    assert "quanser" not in capsys.readouterr().out


def test_every_setting_is_described():
    assert [row.key for entry in catalogue() for row in entry.rows if not row.description] == []
