import pytest

from tests.central.web.site import running


@pytest.fixture
def empty(tmp_path):
    with running(tmp_path) as site:
        yield site


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with running(tmp_path_factory.mktemp("site")) as site:
        site.replay()
        yield site
