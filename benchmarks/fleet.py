"""The hourly round of many areas in one `phasewatch serve`: its time, memory and disk, and whether it keeps answering.

One simulated area's month is run once, and its stored state is copied under other names. Then every device's next hour
is put into the inbox, one message each with the areas interleaved, and the round is timed while a device publishes and
a client reads the API.
"""

import argparse
import copy
import itertools
import statistics
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import httpx
import numpy as np
import psutil
from sqlalchemy import func, select

from benchmarks.utility import DAY, HOUR, SLOT_S, Bench, messages, simulate
from central.catalog import Files
from central.config import load_config
from central.store import Database, areas, blocks, inbox, roster, schema, versions
from central.store.codec import Block, encode_block
from central.store.database import FILE_NAME, sqlite_url
from central.store.ledger import Ledger
from phasewatch import files, wire
from phasewatch.areas import Area
from phasewatch.grid import Grid
from phasewatch.layout import Layout
from phasewatch.readings import Readings, slot_time
from phasewatch.tracker import Tracker
from tests.central.fleet import Probe
from tests.servers import PHASEWATCH, Mosquitto, Process, free_port

MONTH = 30 * DAY + 8 * HOUR


def write_files(area: Area, prefixes: list[str], folder: Path) -> None:
    grid = area.grid
    devices = [replace(d, name=p + d.name, bus=p + d.bus, area=p + area.name) for p in prefixes for d in area.devices]
    whole = Grid(
        tuple(replace(one, bus=p + one.bus) for p in prefixes for one in grid.transformers),
        tuple(replace(one, from_bus=p + one.from_bus, to_bus=p + one.to_bus) for p in prefixes for one in grid.lines),
        tuple(replace(one, bus=p + one.bus) for p in prefixes for one in grid.loads),
    )
    files.write_devices(devices, folder / "devices.csv")
    files.write_grid(whole, folder / "grid")


def clone(model: Bench, prefixes: list[str], folder: Path) -> Database:
    """A store that holds the model's area once for each prefix."""
    name, config = model.area.name, load_config(devices=folder / "devices.csv", grid=folder / "grid")
    with model.database.read() as db:
        row, ledger, state = areas.row(db, name), Ledger.load(db, name), areas.load(db, name, "tracker")
        estimates = areas.load_estimates(db, name)
        days = {day: blocks.load(db, name, day) for day in blocks.days(db, name)}
    # A block is its channels' names and then its volts; the volts need compressing only once.
    volts = {day: _split(encode_block(block))[1] for day, block in days.items()}
    tracker = Tracker(model.area, config.settings, ledger.channels, state)

    database, catalog = Database(sqlite_url(folder)), Files(config).catalog
    versions.prepare(database, SLOT_S)
    roster.sync(database, catalog.areas, catalog.plans)
    for p in prefixes:
        by_device = ({p + k: v for k, v in one.items()} for one in (ledger.newest, ledger.heard_s, ledger.marks))
        own = Ledger({p + channel for channel in ledger.channels}, *by_device, ledger.began_s)
        tracker.area = copy.copy(catalog.areas[p + name])
        tracker.layout = Layout(tracker.area, own.channels)
        rows = (replace(one, device=p + one.device, area=p + name) for one in estimates)
        with database.write() as db:
            areas.seize(db, p + name, estimated_plan=catalog.plans[p + name], time_s=row.time_s, ran_s=row.ran_s)
            areas.save(db, p + name, "ledger", own.encode())
            areas.save(db, p + name, "tracker", tracker.dump())
            areas.save(db, p + name, "estimates", areas.encode_estimates(rows))
            for day, block in days.items():
                names = Block(tuple(p + channel for channel in block.channels), np.empty((0, 0), np.float32))
                blocks.save(db, p + name, day, _split(encode_block(names))[0] + volts[day], row.ran_s)
    return database


def _split(block: bytes) -> tuple[bytes, bytes]:
    end = 4 + int.from_bytes(block[:4], "little")
    return block[:end], block[end:]


def milliseconds(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return 1000 * (time.perf_counter() - began)


def run_round(model: Bench, readings: Readings, count: int, folder: Path) -> float:
    """Prints the round's figures, and returns its time for an area in ms."""
    area, prefixes = model.area, [f"a{k}-" for k in range(count)]
    write_files(area, prefixes, folder)
    database = clone(model, prefixes, folder)
    hour, port = list(messages(area, readings, range(MONTH, MONTH + HOUR), HOUR)), free_port()
    goal = select(func.count()).where(schema.areas.c.time_s > hour[0].last_s)
    home, ids = next(device.name for device in area.devices if device.kind == "hems"), itertools.count()

    with Mosquitto(folder) as broker, Probe(broker.url, "ack") as probe, httpx.Client(timeout=60) as http:
        flags = ["--devices", folder / "devices.csv", "--grid", folder / "grid", "--data", folder]
        command = [*PHASEWATCH, "serve", *flags, "--broker", broker.url, "--http", f"127.0.0.1:{port}"]

        def acknowledged() -> None:
            start = slot_time(int(readings.slots[MONTH + HOUR]), SLOT_S)
            batch = wire.VoltageBatch(id=str(next(ids)), start=start, step=SLOT_S, volts=[[230]])
            probe.send("a0-" + area.name, "a0-" + home, batch)
            deadline = time.monotonic() + 60
            while batch.id not in probe.acks and time.monotonic() < deadline:
                time.sleep(0.001)

        def answered() -> None:
            http.get(f"http://127.0.0.1:{port}/api/v1/estimates", params={"area": "a0-" + area.name}).raise_for_status()

        began = time.perf_counter()
        with Process(command, folder / "serve.log", port) as serve:
            start_s, process = time.perf_counter() - began, psutil.Process(serve.process.pid)
            wait_for_quiet(process)
            idle = [statistics.median(milliseconds(action) for _ in range(9)) for action in (acknowledged, answered)]
            with database.write() as db:
                for one in hour:
                    inbox.append(db, [one._replace(area=p + one.area, device=p + one.device) for p in prefixes])
            began, progress, waits, peak = time.perf_counter(), [(0.0, 0)], [], 0
            while progress[-1][1] < count:
                waits.append((milliseconds(acknowledged), milliseconds(answered)))
                peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children())))
                time.sleep(0.25)
                with database.read() as db:
                    progress.append((time.perf_counter() - began, db.scalar(goal)))
                if "ERROR" in serve.output():
                    raise RuntimeError(serve.output())

    # From the first finished job on: before it, the workers are still loading.
    (first_s, first), (total_s, _) = next(step for step in progress if step[1]), progress[-1]
    each_ms = 1000 * (total_s - first_s) / max(count - first, 1)
    print(f"round of {count} areas: {total_s:.1f} s, {each_ms:.1f} ms an area; start-up {start_s:.1f} s")
    print(f"  peak resident, with the workers: {peak / 1e6:.0f} MB")
    for name, at_rest, busy in zip(("acknowledgement", "an area's estimates"), idle, np.array(waits).T, strict=True):
        median = np.median(busy)
        print(f"  {name}: median {median:.0f} ms, {median / at_rest:.1f} x at rest; longest {busy.max():.0f} ms")
    report_disk(database, count * (len(area.devices) - len(area.boxes)), count * len(readings.channels), folder)
    database.close()
    return each_ms


def wait_for_quiet(process: psutil.Process) -> None:
    """A new connection publishes every result."""
    deadline = time.monotonic() + 60
    while process.cpu_percent(0.5) > 10 and time.monotonic() < deadline:
        pass


def report_disk(database: Database, consumers: int, channels: int, folder: Path) -> None:
    with database.read() as db:
        month, state = (db.scalar(select(func.sum(func.length(t.c.data)))) for t in (schema.blocks, schema.documents))
    print(
        f"  disk a consumer, boxes included: {month / consumers / 1000:.1f} kB a month of readings"
        f" ({month / (4 * channels * MONTH):.2f} x float32), {state / consumers / 1000:.1f} kB of state,"
        f" {(folder / FILE_NAME).stat().st_size / consumers / 1000:.1f} kB of file"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--areas", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--channels", type=int, default=250)
    arguments = parser.parse_args()
    area, readings = simulate(arguments.channels, 31)
    with tempfile.TemporaryDirectory() as home:
        model, each_ms = Bench.open(Path(home), area), []
        model.run(readings, range(MONTH), size=960)
        for count in arguments.areas:
            with tempfile.TemporaryDirectory() as folder:
                each_ms.append(run_round(model, readings, count, Path(folder)))
    few, many = arguments.areas[0], arguments.areas[-1]
    print(f"time an area with {many} areas: {each_ms[-1] / each_ms[0]:.2f} x that with {few}")
    print("  targets for 1000 areas: under 120 s and 1000 MB, and flat")


if __name__ == "__main__":
    main()
