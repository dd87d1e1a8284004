"""How many meters under a wrong transformer are found, and how many others are mistaken, in simulated towns."""

import argparse
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta

from phasewatch.batch import estimate_area
from phasewatch.estimation.transformers.town import find_transformers
from phasewatch.settings import Settings
from simulator.case import Case
from simulator.faults import inject
from simulator.physics.sampling import Sampling
from simulator.physics.supply import CALM
from simulator.physics.timeline import Timeline
from simulator.varied import town_scenario

FAULTS = ["wrong-feeder", "wrong-area"]
COLUMNS = ("misplaced", "found", "still confirmed", "wrong area", "wrong phase", "others", "foreign", "doubted")


def cases(seed: int) -> Iterator[tuple[str, Case]]:
    """Three areas for two weeks of quarter hours, with a switched feeder and one home in twenty misplaced."""
    timeline = Timeline(days=14, start=Timeline().start + timedelta(days=91 * (seed % 4)))
    scenario = town_scenario(seed, timeline, areas=3)
    case, built = Case.of(scenario), Case.of(scenario).as_built()
    yield "meters as built", inject(built, FAULTS)
    yield "no grid file", inject(built, [*FAULTS, "no-grid"])
    yield "gaps", inject(built, [*FAULTS, "gaps"])
    yield "no box", inject(built, [*FAULTS, "wrong-record", "no-box", "no-grid"])
    yield "calm supply", inject(Case.of(replace(scenario, supply=CALM)).as_built(), FAULTS)
    mixed = replace(scenario, sampling=Sampling(snapshots=0.5, staggered=True))
    yield "mixed timing", inject(Case.of(mixed).as_built(), FAULTS)
    yield "class 1 noise", inject(case.noisy(1), FAULTS)


def count(case: Case) -> Counter[str]:
    settings, counts = Settings(slot_s=case.scenario.timeline.slot_s), Counter[str]()
    alone = [estimate_area(area, settings, case.readings) for area in case.areas.values()]
    for outcome in find_transformers(case.areas, settings, case.readings, alone):
        for row in outcome.estimates:
            if (true_area := case.true_areas[row.device]) == row.area:
                counts.update(others=1, foreign=bool(row.suggested_area), doubted="may be fed by" in row.reason)
                continue
            found = row.suggested_area == true_area
            counts.update(misplaced=1, found=found)
            counts["still confirmed"] += row.status == "confirmed"
            counts["wrong area"] += bool(row.suggested_area) and not found
            counts["wrong phase"] += found and row.phase not in ("", case.truth[row.device])
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=400)
    parser.add_argument("--towns", type=int, default=8)
    options, totals = parser.parse_args(), defaultdict(Counter)
    for seed in range(options.first_seed, options.first_seed + options.towns):
        for name, case in cases(seed):
            counts = count(case)
            totals[name].update(counts)
            if mistakes := {key: counts[key] for key in ("wrong area", "wrong phase", "foreign") if counts[key]}:
                print(f"seed {seed}, {name}: {mistakes}", flush=True)
    print(f"{'':16}", *(f"{column:>9}" for column in COLUMNS))
    for name, counts in totals.items():
        print(f"{name:16}", *(f"{counts[column]:{max(len(column), 9)}}" for column in COLUMNS))


if __name__ == "__main__":
    main()
