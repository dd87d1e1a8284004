"""Debian's chromium, which talks to nobody but the servers that it is sent to."""

from contextlib import contextmanager

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import sync_playwright

from tests.servers import require

QUIET = ("background-networking", "component-update", "sync", "quic", "gpu")


@contextmanager
def chromium():
    program, flags = require("chromium"), ["--no-first-run", *(f"--disable-{part}" for part in QUIET)]
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program, args=flags) as browser:
        yield browser


def serious_violations(page):
    """What axe-core finds serious or critical on the page, each with the first element at fault."""
    # Preloading fetches the style sheets again, which the report's policy forbids.
    found = Axe().run(page, options={"resultTypes": ["violations"], "preload": 0}).response["violations"]
    return [(one["id"], one["nodes"][0]["html"]) for one in found if one["impact"] in ("serious", "critical")]
