"""How many meters under a wrong transformer are found, and how many others are mistaken, in simulated towns."""

import argparse
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta

import numpy as np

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
COLUMNS = ("misplaced", "found", "still confirmed", "false area", "false phase", "others", "unconfirmed")
COLUMNS += ("vote: found", "vote: false")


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
    settings, counts, voted = Settings(slot_s=case.scenario.timeline.slot_s), Counter[str](), vote(case)
    alone = [estimate_area(area, settings, case.readings) for area in case.areas.values()]
    confirmed = {row.device for outcome in alone for row in outcome.estimates if row.status == "confirmed"}
    for outcome in find_transformers(case.areas, settings, case.readings, alone):
        for row in outcome.estimates:
            true_area = case.true_areas[row.device]
            found = row.suggested_area == true_area
            counts["false area"] += bool(row.suggested_area) and not found
            counts["vote: false"] += voted[row.device] not in (row.area, true_area)
            if true_area == row.area:
                counts.update(others=1, unconfirmed=row.device in confirmed and row.status != "confirmed")
                continue
            counts.update(misplaced=1, found=found)
            counts["still confirmed"] += row.status == "confirmed"
            counts["false phase"] += found and row.phase not in ("", case.truth[row.device])
            counts["vote: found"] += voted[row.device] == true_area
    return counts


def vote(case: Case) -> dict[str, str]:
    """The baseline: the commonest listed area among the ten channels of other meters whose steps are most alike."""
    steps = np.log(case.voltages.where(case.voltages > 0)).diff()
    steps = steps.sub(steps.median(axis=1), axis=0).fillna(0)
    meters = np.array([channel.split(":")[0] for channel in steps])
    alike = np.where(np.equal.outer(meters, meters), -1, np.corrcoef(steps.T))
    listed = {device.name: area.name for area in case.areas.values() for device in area.devices}
    votes = defaultdict(Counter)
    for meter, nearest in zip(meters, np.argsort(-alike, axis=1)[:, :10], strict=True):
        votes[meter].update(listed[other] for other in meters[nearest])
    return {meter: areas.most_common(1)[0][0] for meter, areas in votes.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=800)
    parser.add_argument("--towns", type=int, default=6)
    options, totals = parser.parse_args(), defaultdict(Counter)
    for seed in range(options.first_seed, options.first_seed + options.towns):
        for name, case in cases(seed):
            counts = count(case)
            totals[name].update(counts)
            if mistakes := {
                key: counts[key] for key in ("still confirmed", "false area", "false phase") if counts[key]
            }:
                print(f"seed {seed}, {name}: {mistakes}", flush=True)
    print(f"{'':16}", *(f"{column:>9}" for column in COLUMNS))
    for name, counts in totals.items():
        print(f"{name:16}", *(f"{counts[column]:{max(len(column), 9)}}" for column in COLUMNS))


if __name__ == "__main__":
    main()
