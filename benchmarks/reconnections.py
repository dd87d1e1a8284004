"""How soon `auto` notices a reconnection, and how often it sees one that is none. All data is simulated.

Each grid has 15-minute slots, class 1 meters and a wrong grid file, and a tracker as in `serve`. To save time it runs
hourly only in the two days of the moves, and every three hours in the quiet months.
The oracle knows the true voltage of both phases at the home and the moment of the move, and has the same threshold.
What it cannot tell within a day, the readings do not hold.
"""

import argparse
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import timedelta

import numpy as np
import pandas as pd

from phasewatch.estimation.auto.moves import ALARM
from phasewatch.estimation.tracker import Changes, Tracker
from phasewatch.grid.network import Network
from phasewatch.model.results import PHASES, Finding
from phasewatch.settings import Settings
from simulator import faults
from simulator.case import Case
from simulator.physics.timeline import Timeline
from simulator.scenario import stream
from simulator.varied import random_scenario

HOUR, DAY = 4, 96
SETTLED = 10 * DAY
FIRST_SEED = 200
MOVED_SHARE = 0.08


def alarms(case: Case, rows: Iterable[int]) -> Iterator[tuple[int, Finding]]:
    """Each reconnection that is reported, with the row of the hour that reports it."""
    [area], readings = case.areas.values(), case.readings
    tracker, start = Tracker(area, Settings(), readings.channels), int(readings.slots[0])
    for row in rows:
        outcome = tracker.advance(readings, start + row, Changes(np.arange(0), readings))
        yield from ((row, finding) for finding in outcome.findings if finding.kind == "reconnected")


def moves(seed: int) -> list[dict[str, float]]:
    timeline, rng = Timeline(start=random_scenario(seed).timeline.start, days=15), stream(seed, "moves")
    case = Case.of(random_scenario(seed, timeline))
    homes = [d for d in case.devices if d.kind == "hems" and len(case.truth[d.name]) == 1]
    moved = {homes[k]: SETTLED + int(rng.integers(DAY)) for k in np.flatnonzero(rng.random(len(homes)) < MOVED_SHARE)}
    if not moved:
        return []
    for device, row in moved.items():
        case = faults.reconnected(case, rng, [device.name], timeline.time(row))
    case = faults.inject(case.noisy(1.0, seed), ["wrong-grid"], seed)
    looks = [*range(SETTLED, SETTLED + 2 * DAY, HOUR), *range(SETTLED + 2 * DAY, timeline.slots + 1, 6 * HOUR)]
    noticed = {finding.device: (row, finding) for row, finding in reversed(list(alarms(case, looks)))}

    network = Network(case.scenario.full_grid)
    true, rows = case.scenario.solve(network), []
    for device, row in moved.items():
        old, new = (PHASES.index(wiring[device.name]) for wiring in (case.scenario.first_wiring, case.truth))
        at_bus = true[row : row + DAY, network.index([str(device.bus)])[0]]
        read, means = case.voltages[device.name].to_numpy()[row : row + DAY], at_bus.mean(axis=0)
        squares = (read[:, None] - read.mean() - at_bus + means) ** 2 / (2 * (means / 300) ** 2)
        when, finding = noticed.get(device.name, (np.inf, None))
        dated = abs(finding.time - timeline.time(row)) / timedelta(hours=1) if finding and finding.time else np.nan
        oracle = np.cumsum(squares[:, old] - squares[:, new]).max() > ALARM
        rows.append({"hours": (when - row) / HOUR if when > row else np.inf, "dated": dated, "oracle": oracle})
    return rows


def false_alarms(seed: int) -> tuple[int, int]:
    """Of a month with an outage and a tap change and no move: the devices ever reported, and the consumers."""
    case = faults.inject(Case.of(random_scenario(seed)).noisy(1.0, seed), ["wrong-grid", "outage", "tap-change"], seed)
    looks = range(HOUR, len(case.readings.slots) + 1, 3 * HOUR)
    return len({finding.device for _, finding in alarms(case, looks)}), sum(d.kind == "hems" for d in case.devices)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grids", type=int, default=24)
    parser.add_argument("--quiet-grids", type=int, default=30, help="those that run a month without a move")
    arguments = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + arguments.grids)
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame([row for rows in pool.map(moves, seeds) for row in rows])
        print(f"{len(table)} moves on {len(seeds)} simulated grids")
        for name, part in (("all", table), ("those that the oracle notices within 24 h", table[table.oracle])):
            within = ", ".join(f"{(part.hours <= hours).mean():.1%} in {hours} h" for hours in (12, 24, 48, 96))
            print(f"  {name} ({len(part)}): {within}")
        print(f"  median delay {table.hours.median():.1f} h; median error of the date {table.dated.median():.2f} h")
        false, months = np.sum(
            list(pool.map(false_alarms, range(FIRST_SEED, FIRST_SEED + arguments.quiet_grids))), axis=0
        )
    print(f"{false} false alarms in {months} consumer-months: {1000 * false / months:.2f} in 1,000 (target: under 1)")


if __name__ == "__main__":
    main()
