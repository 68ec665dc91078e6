import pytest

from support.probe import Probe
from support.processes import fresh_namespace


@pytest.fixture
def probe():
    with Probe(fresh_namespace()) as probe:
        yield probe
