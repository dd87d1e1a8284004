"""How long the page takes to show a large area, one of its devices and its plan, and to list and search many areas.

A load runs from the navigation until the view is drawn, in a browser with an empty cache. The service has no view
ready either, as after an area's job. The baselines are the same view of a small utility, and the large area's page.
 The data is simulated.
"""

import statistics
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Browser

from benchmarks.utility import messages, simulate
from central.application import Application
from central.config import Config, Http
from central.store.readings import inbox
from central.store.results import areas
from phasewatch import files
from phasewatch.grid.elements import Grid
from phasewatch.model.devices import Device
from tests.browser import chromium

REPEATS = 5
DEVICES_AN_AREA = 100
_DRAWN = """selector => new Promise((done, fail) => {
    setTimeout(() => fail(new Error(`${selector} was not drawn in two minutes`)), 120000);
    const look = () => document.querySelector(selector)
        ? requestAnimationFrame(() => done(performance.now() / 1000)) : requestAnimationFrame(look);
    look();
})"""


@contextmanager
def serving(devices: Sequence[Device], grid: Grid | None = None) -> Iterator[Application]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files.write_devices(devices, folder / "devices.csv")
        if grid:
            files.write_grid(grid, folder / "grid")
        paths = {"devices": folder / "devices.csv", "grid": grid and folder / "grid", "data": folder / "data"}
        with Application(Config(**paths, embedded_port=0, http=Http(address="127.0.0.1:0"), workers=1)) as service:
            yield service


def load_seconds(browser: Browser, service: Application, address: str, selector: str) -> list[float]:
    seconds = []
    for _ in range(REPEATS):
        with service.database.write() as db:
            areas.seize(db, next(iter(service.files.catalog.areas)))  # a new version, so its views are made again
        with browser.new_context() as context:
            page = context.new_page()
            page.goto(f"{service.http_url}/#/{address}", wait_until="commit")
            seconds.append(page.evaluate(_DRAWN, selector))
    return seconds


def one_area(browser: Browser, channels: int) -> dict[str, list[float]]:
    area, readings = simulate(channels, days=30, solved_days=3)
    with serving(area.devices, area.grid) as service:
        with service.database.write() as db:
            inbox.append(db, list(messages(area, readings, range(len(readings.slots)), 960)))
        service.refresh()
        size = f"{len(area.devices) - len(area.boxes)} consumers and {len(area.boxes)} boxes"
        device = f"device?name={area.devices[-1].name}"
        return {
            f"area of {size}": load_seconds(browser, service, f"area?name={area.name}", ".map a"),
            f"device among {size}": load_seconds(browser, service, device, ".curve"),
            f"its evidence among {size}": load_seconds(browser, service, device, ".opinion"),
            f"plan of ten moves for {size}": load_seconds(browser, service, f"feeder?area={area.name}", "tbody tr"),
        }


def overview(browser: Browser, count: int) -> dict[str, list[float]]:
    """It reads only each area's counts, so those are written directly. The first search also builds the index."""
    devices = [
        Device(
            f"m{k}",
            "hems",
            area=f"t{k % count}",
            labels=(("address", f"{k % 97} Street {k % count}"), ("customer", f"C{k}")),
        )
        for k in range(count * DEVICES_AN_AREA)
    ]
    with serving(devices) as service:
        with service.database.write() as db:
            now_s = int(time.time())
            for k, name in enumerate(service.files.catalog.areas):
                areas.seize(db, name, confirmed=100 - k % 40, silent=k % 3, open_findings=k % 5, time_s=now_s)
        return {
            f"overview of {count:,} areas": load_seconds(browser, service, "", "tbody tr"),
            f"search in {count:,} areas": load_seconds(browser, service, "search?q=12+street", "tbody tr"),
        }


def main() -> None:
    with chromium() as browser:
        small = one_area(browser, 38) | overview(browser, 2)
        large = one_area(browser, 789) | overview(browser, 1000)
    area_s = statistics.median(next(iter(large.values())))
    for (name, seconds), (baseline, baseline_s) in zip(large.items(), small.items(), strict=True):
        median_s = statistics.median(seconds)
        print(
            f"{name}: median {median_s:.2f} s, longest of {REPEATS} {max(seconds):.2f} s;"
            f" {median_s / statistics.median(baseline_s):.1f} x the {baseline};"
            f" {median_s / area_s:.1f} x the large area"
        )


if __name__ == "__main__":
    main()
