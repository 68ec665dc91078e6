"""The conditions that every test runs under."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support.domains import claim_domain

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


def run_pytest(folder, ci):
    shutil.copy(TESTS / "conftest.py", folder)
    return subprocess.run(
        [sys.executable, "-m", "pytest", "--continue-on-collection-errors", "--tb=line"],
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
