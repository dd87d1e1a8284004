"""How many visits the proposed checks save over random ones, where an area has no box and no records.

On each simulated grid, homes are checked one after another until 95 % of them are confirmed: once always the home that
is proposed first, and twice at random, among all homes and among those that are not yet confirmed.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

from phasewatch.batch import estimate_area
from phasewatch.model.areas import Area
from phasewatch.model.devices import Device
from phasewatch.model.results import Estimate
from phasewatch.settings import Settings
from simulator.case import Case
from simulator.physics.timeline import Timeline
from simulator.varied import random_scenario

SHARE = 0.95


def visits(case: Case, choose: Callable[[list[Estimate], list[Estimate]], Estimate]) -> tuple[int, int]:
    """The checks that it took, and the homes then confirmed wrongly. `choose` gets the unchecked and the open rows."""
    homes = [Device(d.name, "hems") for d in case.devices if d.kind == "hems" and len(case.truth[d.name]) == 1]
    checked: dict[str, str] = {}
    while True:
        area = Area("area", tuple(replace(home, checked_phase=checked.get(home.name)) for home in homes))
        rows = estimate_area(area, Settings(slot_s=3600), case.readings).estimates
        unchecked = [row for row in rows if row.device not in checked]
        still_open = [row for row in unchecked if row.status != "confirmed"]
        if len(still_open) <= (1 - SHARE) * len(rows):
            return len(checked), sum(row.status == "confirmed" and row.phase != case.truth[row.device] for row in rows)
        name = choose(unchecked, still_open).device
        checked[name] = case.truth[name]


def grid(seed: int) -> list[int]:
    case, rng = Case.of(random_scenario(seed, Timeline(14, 3600))).as_built(), np.random.default_rng(seed)
    proposed, false = visits(case, lambda _, rows: min(rows, key=lambda row: row.next_check or np.inf))
    blind = visits(case, lambda rows, _: rows[rng.integers(len(rows))])[0]
    among_open = visits(case, lambda _, rows: rows[rng.integers(len(rows))])[0]
    return [proposed, blind, among_open, false]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grids", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=300)
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        table = list(pool.map(grid, range(arguments.first_seed, arguments.first_seed + arguments.grids)))
    proposed, blind, among_open, false = np.sum(table, axis=0)
    print(f"visits until {SHARE:.0%} of the homes are confirmed, on {len(table)} simulated grids without names")
    print(f"  proposed: {proposed:.0f}, after which {false:.0f} homes were confirmed wrongly")
    print(f"  any home at random: {blind:.0f}; the proposed need {proposed / blind:.2f} x as many")
    print(f"  an unconfirmed home at random: {among_open:.0f}; the proposed need {proposed / among_open:.2f} x as many")


if __name__ == "__main__":
    main()
