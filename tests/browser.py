"""Debian's chromium, which talks to nobody but the servers that it is sent to."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.servers import require

QUIET = ("background-networking", "component-update", "sync", "quic", "gpu")


@contextmanager
def chromium():
    program, flags = require("chromium"), ["--no-first-run", *(f"--disable-{part}" for part in QUIET)]
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program, args=flags) as browser:
        yield browser
