"""What every test runs under: ROS kept to this machine and to a domain of its own, one BLAS thread, no quiet skips."""

import atexit
import os
import secrets
import shutil
import tempfile
from pathlib import Path

import pytest

from support.domains import claim_domain
from support.needs import closing_line, require

MAY_SKIP = ("ros2_cli", "measured_logs")

# Real rigs keep their stops in the user's state folder. This one is for fixtures that outlive a test.
STATE_HOME = tempfile.mkdtemp(prefix="tank_control-state-")
atexit.register(shutil.rmtree, STATE_HOME, ignore_errors=True)

# At import, since BLAS and DDS read these once, when they load. Each xdist worker imports this file for itself.
os.environ.update(
    ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST",
    ROS_DOMAIN_ID=str(claim_domain()),
    OPENBLAS_NUM_THREADS="1",
    OMP_NUM_THREADS="1",
    MKL_NUM_THREADS="1",
    MPLBACKEND="Agg",
    XDG_STATE_HOME=STATE_HOME,
    SE_OFFLINE="true",  # Selenium never downloads a driver
)
# Any of these could carry a test's commands to a real rig.
for name in (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS_LOCALHOST_ONLY",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "CYCLONEDDS_URI",
):
    os.environ.pop(name, None)


@pytest.fixture(autouse=True)
def state_home(monkeypatch):
    """A state folder for this test alone, so that no stop reaches another test. It is made when first written to."""
    folder = Path(STATE_HOME, secrets.token_hex(8))
    monkeypatch.setenv("XDG_STATE_HOME", str(folder))
    return folder


@pytest.fixture
def processes(tmp_path):
    from support.processes import Processes  # only after the environment is set

    with Processes(tmp_path) as processes:
        yield processes


@pytest.fixture
def probe():
    from support.probe import Probe
    from support.processes import fresh_namespace

    with Probe(fresh_namespace()) as probe:
        yield probe


def pytest_configure(config):
    config.addinivalue_line("markers", "needs(*names): skipped on a machine that lacks these, of support/needs.py")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    require(*(name for marker in item.iter_markers("needs") for name in marker.args))
    if item.get_closest_marker("ros2_cli") and not shutil.which("ros2"):
        pytest.skip("the `ros2` command is not on the PATH")


def fail_if_skipped_in_ci(report):
    if report.skipped and os.environ.get("CI"):
        reason = report.longrepr[-1] if isinstance(report.longrepr, tuple) else report.longrepr
        report.outcome = "failed"
        report.longrepr = f"{reason}\nIn CI, only a test marked {' or '.join(MAY_SKIP)} may be skipped."
        vars(report).pop("wasxfail", None)  # with it, an expected failure would still let CI pass
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    report = yield
    return report if any(map(item.get_closest_marker, MAY_SKIP)) else fail_if_skipped_in_ci(report)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    """A whole module can be skipped too, by `importorskip`."""
    return fail_if_skipped_in_ci((yield))


def pytest_unconfigure(config):
    """End with the command that installs what the skipped tests lack."""
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    if reporter is None or hasattr(config, "workerinput"):
        return
    if line := closing_line([str(report.longrepr) for report in reporter.stats.get("skipped", [])]):
        reporter.write_line(line, yellow=True)
