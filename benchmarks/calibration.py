"""Is `auto`'s probability honest? Stated against observed, on simulated grids that are unlike each other.

Every grid's file is made wrong on purpose: lengths, cable types, and one home in twenty at another bus. On every
other grid, some boxes are miswired too. Each is estimated with several lengths of record and classes of meter.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import chain

import pandas as pd

from phasewatch.batch import estimate_area
from phasewatch.model.areas import Area
from phasewatch.settings import Settings
from simulator import faults
from simulator.case import Case
from simulator.varied import random_scenario

CONDITIONS = [(1, 1.0), (2, 3.0), (3, 0.5), (7, 1.0), (7, 3.0), (30, 1.0), (30, 5.0)]
"""Days of 15-minute slots, and the accuracy class in percent."""
BINS = [0, 0.5, 0.7, 0.9, 0.97, 0.998, 1.01]


def without_grid(area: Area) -> Area:
    return Area(area.name, tuple(replace(d, bus=None, anchor=d == area.anchor) for d in area.devices))


def answers(seed: int) -> list[dict[str, object]]:
    scenario, rows = random_scenario(seed), []
    boxes = sum(device.kind == "box" for device in scenario.devices)
    wrong = faults.inject(Case.of(scenario), ["wrong-grid", *["miswired"] * (boxes > 2 and seed % 2)], seed)
    for days, accuracy_class in CONDITIONS:
        case = wrong.noisy(accuracy_class, seed=days)
        [area], whole = case.areas.values(), case.readings
        readings = replace(whole, slots=whole.slots[: 96 * days], volts=whole.volts[: 96 * days])
        for grid, known in (("wrong", area), ("none", without_grid(area))):
            for device, row in zip(area.devices, estimate_area(known, Settings(), readings).estimates, strict=True):
                if device.kind == "hems":
                    facts = {"stated": row.probability, "right": row.phase == case.truth[row.device]}
                    trial = {"grid": grid, "days": days, "class": accuracy_class, "seed": seed}
                    rows.append(trial | facts | {"confirmed": row.status == "confirmed"})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grids", type=int, default=60)
    parser.add_argument("--first-seed", type=int, default=200)
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        seeds = range(arguments.first_seed, arguments.first_seed + arguments.grids)
        table = pd.DataFrame(chain.from_iterable(pool.map(answers, seeds)))
    table["false"] = table.confirmed & ~table.right
    percent = table.assign(stated=100 * table.stated, right=100 * table.right, share=100 * table.confirmed)

    by_stated = percent.groupby(["grid", pd.cut(table.stated, BINS, right=False)], observed=True)
    print(by_stated.agg(answers=("right", "size"), stated=("stated", "mean"), right=("right", "mean")).round(2), "\n")
    by_trial = percent.groupby(["grid", "days", "class"])
    print(by_trial.agg(right=("right", "mean"), confirmed=("share", "mean"), false=("false", "sum")).round(1), "\n")
    print(f"{table.false.sum()} wrong of {table.confirmed.sum()} confirmed, on {arguments.grids} simulated grids")
    by_grid = table.groupby("seed")[["false", "confirmed"]].sum()
    print("grids with a wrong confirmation:", by_grid[by_grid.false > 0].to_dict("index"))


if __name__ == "__main__":
    main()
