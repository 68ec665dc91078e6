import pytest

from support import uno


@pytest.fixture(scope="session")
def uno_build(tmp_path_factory):
    return uno.build(tmp_path_factory.mktemp("uno"))
