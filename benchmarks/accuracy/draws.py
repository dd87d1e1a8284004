"""The simulated grids that the accuracy benchmarks draw from. A seed decides the grid and all that is wrong in it."""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from datetime import timedelta

from phasewatch.model.areas import Area
from simulator import faults
from simulator.case import Case
from simulator.physics.powerflow import Overloaded
from simulator.physics.sampling import Sampling
from simulator.physics.supply import CALM
from simulator.scenario import stream
from simulator.varied import random_scenario, random_traits, rural_scenario

METERS = {"paper": "the paper's meters, with white noise", "built": "meters as they are built"}
EVENT_DAY = 10
"""The day on which outages happen and late boxes are installed."""
SAMPLINGS = {
    "means": Sampling(),
    "snapshots": Sampling(snapshots=1),
    "mixed": Sampling(snapshots=0.5),
    "staggered": Sampling(snapshots=0.5, staggered=True),
}


@dataclass(frozen=True)
class Draw:
    case: Case
    """With perfect meters."""
    traits: tuple[str, ...]
    """Words for what was drawn."""


def draw(seed: int, days: float = 30, events: bool = True) -> Draw:
    """Every grid's file is wrong on purpose: lengths, cable types, and one home in twenty at another bus."""
    rng = stream(seed, "benchmark")

    def one_of(chances: dict[str, float]) -> str:
        return str(rng.choice(list(chances), p=list(chances.values())))

    layout = one_of({"urban": 0.6, "rural": 0.25, "three-wire": 0.15})
    supply = one_of({"moving supply": 0.7, "calm supply": 0.3})
    sampling = one_of({"means": 0.5, "snapshots": 0.15, "mixed": 0.15, "staggered": 0.2})
    slot = one_of({"15min": 0.7, "1h": 0.3})
    wiring = one_of({"": 0.3, "miswired": 0.2, "miswired-alike": 0.25, "any-order": 0.25})
    event = one_of({"": 0.4, "late-box": 0.15, "outage": 0.15, "feeder-outage": 0.15, "phase-outage": 0.15}) * events

    if layout == "three-wire":  # The same lines drop more voltage without a neutral, so they are built shorter.
        traits = random_traits(seed)
        scenario = replace(random_scenario(seed, traits=replace(traits, drop=traits.drop / 2)), three_wire=True)
        event = event.replace("phase-", "feeder-")
    else:
        scenario = rural_scenario(seed) if layout == "rural" else random_scenario(seed)
    timeline = replace(scenario.timeline, days=days, slot_s=3600 if slot == "1h" else 900)
    offered = CALM if supply == "calm supply" else scenario.supply
    scenario = replace(scenario, timeline=timeline, supply=offered, sampling=SAMPLINGS[sampling])
    at = timeline.start + timedelta(days=EVENT_DAY)
    injected = ["wrong-grid", wiring, event and f"{event}@{at.isoformat()}"]
    case = faults.inject(Case.of(scenario), filter(None, injected), seed)
    return Draw(case, tuple(filter(None, (layout, supply, sampling, slot, wiring, event))))


def without_grid(area: Area) -> Area:
    return Area(area.name, tuple(replace(d, bus=None, anchor=d == area.anchor) for d in area.devices))


def parser_for(description: str, grids: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--first-seed", type=int, default=200, help="another one gives a fresh draw")
    parser.add_argument("--grids", type=int, default=grids, help="how many seeds, from the first on")
    parser.add_argument("--meters", choices=METERS, nargs="+", default=list(METERS))
    parser.add_argument("--jobs", type=int, help="how many processes; by default one for each core")
    return parser


def rows_of(run: Callable[[int, list[str]], list[dict]], grids: int, arguments: argparse.Namespace) -> list[dict]:
    """The rows that `run` gives for each seed and the kinds of meter. A grid whose voltage collapses is left out."""
    rows, seeds = [], range(arguments.first_seed, arguments.first_seed + grids)
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for seed, job in [(seed, pool.submit(run, seed, arguments.meters)) for seed in seeds]:
            try:
                rows += job.result()
            except Overloaded:
                print(f"Seed {seed} is left out: its grid cannot carry the load that was drawn.")
    return rows
