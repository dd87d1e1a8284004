"""Is `auto`'s probability honest? Stated against observed, on simulated grids that are unlike each other.

Each grid of `draws.py` is read by both kinds of meter, and estimated from several lengths of record, with its
wrong grid file and with none. The tables count homes; the list of false confirmations also counts boxes.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import permutations

import pandas as pd

from benchmarks.accuracy.draws import EVENT_DAY, METERS, draw, parser_for, rows_of, without_grid
from phasewatch.batch import estimate_area
from phasewatch.grid.feeders import feeder_of
from phasewatch.grid.network import Network
from phasewatch.model.results import PHASES
from phasewatch.settings import DAY_S, Settings

CONDITIONS = {
    "paper": [(1, 1.0), (2, 3.0), (3, 0.5), (7, 1.0), (7, 3.0), (30, 1.0), (30, 5.0)],
    "built": [(1, 0.1), (2, 0.1), (3, 1.0), (7, 0.1), (30, 0.1), (30, 1.0)],
}
"""The days of record. With them, the paper's meters have a class in percent and the built ones a resolution in V."""
BINS = [0, 0.5, 0.7, 0.9, 0.97, 0.998, 1.01]


def answers(seed: int, kinds: Iterable[str]) -> list[dict[str, object]]:
    drawn, rows = draw(seed), []
    scenario = drawn.case.scenario
    settings, feeders = Settings(slot_s=scenario.timeline.slot_s), feeder_of(Network(scenario.grid))
    [area] = drawn.case.areas.values()
    for kind, (days, size) in [(one, condition) for one in kinds for condition in CONDITIONS[one]]:
        case = drawn.case.noisy(size, days) if kind == "paper" else drawn.case.as_built(1, days, size)
        meter = f"class {size:g}" if kind == "paper" else f"{size:g} V"
        # Whatever its length, the record has the outage or the late box a third of the way in.
        first = settings.slots(EVENT_DAY * DAY_S) - settings.slots(days * DAY_S / 3)
        part, whole = slice(first, first + settings.slots(days * DAY_S)), case.readings
        readings = replace(whole, slots=whole.slots[part], volts=whole.volts[part])
        for grid, known in (("wrong", area), ("none", without_grid(area))):
            trial = {"meters": kind, "seed": seed, "traits": drawn.traits, "grid": grid, "days": days, "meter": meter}
            estimates = {row.device: row for row in estimate_area(known, settings, readings).estimates}
            for device in scenario.devices:
                row, facts = estimates[device.name], {"kind": device.kind, "feeder": feeders[device.bus]}
                answer = {"phase": row.phase, "stated": row.probability, "confirmed": row.status == "confirmed"}
                rows.append(trial | facts | answer | {"truth": case.truth[device.name]})
    return rows


def under_wrong_names(confirmed: pd.DataFrame) -> bool:
    """Whether a feeder's confirmed meters fit the truth better once A, B and C are renamed, and two or more gain."""
    right = {}
    for names in map("".join, permutations(PHASES)):
        right[names] = confirmed.phase.str.translate(str.maketrans(PHASES, names)) == confirmed.truth
    return any(fit.sum() > right[PHASES].sum() and (fit & ~right[PHASES]).sum() >= 2 for fit in right.values())


def print_shares(homes: pd.DataFrame) -> None:
    percent = homes.assign(percent=100 * homes.stated, right=100 * homes.right, share=100 * homes.confirmed)
    by_stated = percent.groupby(["grid", pd.cut(homes.stated, BINS, right=False)], observed=True)
    print(by_stated.agg(answers=("right", "size"), stated=("percent", "mean"), right=("right", "mean")).round(2), "\n")
    shares = {"right": ("right", "mean"), "confirmed": ("share", "mean"), "false": ("false", "sum")}
    print(percent.groupby(["grid", "days", "meter"]).agg(**shares).round(1), "\n")
    print(percent.explode("traits").groupby("traits").agg(grids=("seed", "nunique"), **shares).round(1), "\n")
    print(f"{homes.false.sum()} wrong of {homes.confirmed.sum()} confirmed homes, on {homes.seed.nunique()} grids")


def print_false_confirmations(table: pd.DataFrame) -> None:
    renamed = defaultdict(list)
    for seed, rows in table[table.confirmed].groupby("seed"):
        if not rows.false.any():
            continue
        false, homes = rows[rows.false], rows.kind == "hems"
        print(f"seed {seed} ({', '.join(rows.traits.iloc[0])}):")
        print(f"  {rows.false[homes].sum()} wrong of {homes.sum()} confirmed homes; {rows.false[~homes].sum()} boxes")
        for (grid, days, meter), count in false.groupby(["grid", "days", "meter"]).size().items():
            trial = rows[(rows.grid == grid) & (rows.days == days) & (rows.meter == meter)]
            feeders = [name or "busbar" for name, on_it in trial.groupby("feeder") if under_wrong_names(on_it)]
            verdict = f"FEEDER UNDER WRONG NAMES: {', '.join(feeders)}" if feeders else "no feeder under wrong names"
            print(f"  grid file {grid}, {days} d, {meter}: {count} wrong; {verdict}")
            renamed[seed] += feeders
    seeds = [str(seed) for seed, feeders in renamed.items() if feeders]
    print("Seeds with a feeder confirmed under wrong names:", ", ".join(seeds) or "none")


def main() -> None:
    arguments = parser_for(__doc__, grids=60).parse_args()
    table = pd.DataFrame(rows_of(answers, arguments.grids, arguments))
    table = table.astype({"stated": float}).assign(right=table.phase == table.truth)
    table["false"] = table.confirmed & ~table.right
    for kind, rows in table.groupby("meters", sort=False):
        print(f"\n== Simulated grids from seed {arguments.first_seed} on; {METERS[kind]} ==\n")
        print_shares(rows[rows.kind == "hems"])
        print_false_confirmations(rows)


if __name__ == "__main__":
    main()
