import pytest
from playwright.sync_api import expect

from tests.web.browser import chromium
from tests.web.site import running

PATIENCE_MS = 60_000


@pytest.fixture
def empty(tmp_path):
    with running(tmp_path) as site:
        yield site


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with running(tmp_path_factory.mktemp("site")) as site:
        site.replay()
        yield site


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=PATIENCE_MS)
    with chromium() as browser:
        yield browser


@pytest.fixture
def console():
    """The page's errors. A test that expects some takes them out; any that are left fail it."""
    errors = []
    yield errors
    assert errors == []


@pytest.fixture
def page(browser, console):
    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", lambda message: message.type == "error" and console.append(message.text))
        page.on("pageerror", lambda error: console.append(str(error)))
        yield page
