import pytest

from support.probe import Probe
from support.processes import Processes, fresh_namespace


@pytest.fixture
def probe():
    with Probe(fresh_namespace()) as probe:
        yield probe


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as processes:
        yield processes
