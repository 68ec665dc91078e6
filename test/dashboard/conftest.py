import pytest

from support.browser import Browser
from support.domains import claim_domain


@pytest.fixture(scope="module", autouse=True)
def own_domain():
    """The pages count every rig that they find, so no node of another test may be in sight."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ROS_DOMAIN_ID", str(claim_domain()))
        yield


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="module")
def browser(downloads):
    with Browser(downloads) as browser:
        yield browser
