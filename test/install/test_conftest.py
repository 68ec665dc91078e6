"""The conditions that every test runs under."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support.domains import claim_domain
from support.needs import NEEDS

TESTS = Path(__file__).parents[1]
SKIPS = """
import pytest

def test_plain():
    pytest.skip("no reason")

@pytest.mark.measured_logs
def test_marked():
    pytest.skip("no logs")
"""


def test_a_domain_in_use_is_not_given_out_again():
    domains = {int(os.environ["ROS_DOMAIN_ID"]), claim_domain(), claim_domain()}
    assert len(domains) == 3


def run_pytest(folder, ci, *flags):
    shutil.copy(TESTS / "conftest.py", folder)
    return subprocess.run(
        [sys.executable, "-m", "pytest", "--continue-on-collection-errors", "--tb=line", *flags],
        cwd=folder,
        env=os.environ | {"CI": ci, "PYTHONPATH": str(TESTS), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
        check=False,
    )


@pytest.mark.parametrize(("ci", "status", "counts"), [("", 0, "3 skipped"), ("true", 1, "1 failed, 1 skipped")])
def test_only_a_marked_test_may_skip_in_ci(tmp_path, ci, status, counts):
    (tmp_path / "test_skips.py").write_text(SKIPS)
    (tmp_path / "test_module.py").write_text("import pytest\npytest.importorskip('not_installed')")
    result = run_pytest(tmp_path, ci)
    assert result.returncode == status
    assert counts in result.stdout
    assert ("ERROR test_module.py" in result.stdout) == bool(ci)


def test_an_expected_failure_fails_ci_too(tmp_path):
    (tmp_path / "test_known.py").write_text("import pytest\ndef test_known():\n    pytest.xfail('later')")
    assert [run_pytest(tmp_path, ci).returncode for ci in ("", "true")] == [0, 1]


NEEDY = """
import pytest
from support.needs import NEEDS, Need, require

NEEDS["tool"] = Need(programs={"lacking-tool": "no-such-command", "dash": "no-such-shell|sh"})
NEEDS["header"] = Need(files={"lacking-dev": "/no/such/header.h"})
NEEDS["refused"] = Need(privileged="false")
NEEDS["shell"] = Need(programs={"dash": "sh"})

@pytest.fixture(scope="module")
def built():
    require("header")

@pytest.mark.needs("tool")
def test_marked(): ...

def test_through_a_fixture(built): ...

def test_through_the_same_fixture(built): ...

@pytest.mark.needs("refused")
def test_privileged(): ...

@pytest.mark.needs("shell")
def test_provided(): ...
"""


@pytest.mark.parametrize("flags", [[], ["-p", "xdist.plugin", "--numprocesses=1"]], ids=["alone", "xdist"])
def test_a_test_that_lacks_a_tool_skips_and_the_last_line_installs_it(tmp_path, flags):
    (tmp_path / "test_needy.py").write_text(NEEDY)
    result = run_pytest(tmp_path, "", *flags)
    assert result.returncode == 0
    assert "1 passed, 4 skipped" in result.stdout
    assert result.stdout.splitlines()[-1] == (
        "Skipped for lack of root, or user namespaces: 1. "
        "Skipped for lack of system tools: 3. To get them: sudo apt install lacking-dev lacking-tool"
    )


def test_a_test_that_lacks_a_tool_fails_in_ci(tmp_path):
    (tmp_path / "test_needy.py").write_text(NEEDY)
    result = run_pytest(tmp_path, "true")
    assert result.returncode == 1
    assert "1 passed, 4 errors" in result.stdout


def test_ci_installs_every_package_that_a_test_can_need():
    listed = (TESTS.parent / ".ci/apt-packages.txt").read_text().split()
    needed = {package for need in NEEDS.values() for package in need.programs | need.files}
    assert needed - set(listed) == {"mount", "util-linux"}  # every Debian has these
