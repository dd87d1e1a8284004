"""Do the proposed moves lower the voltage unbalance? Judged by a power flow with the true loads, on simulated grids.

The planner gets the true phases of the metered homes, and two weeks of readings from meters as they are built. Its
moves are judged on the two weeks that follow. There are three grid files. The complete one has each home's
yearly energy and PV. The plain one lacks the PV, and does not tell whose energy is whose in a block of flats. The poor
one has no energies, wrong lengths and cable types, and one home in twenty at another bus.
The moves that even out the counts go from the fullest phase to the emptiest, on the feeder where these differ most.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd

from phasewatch.grid.feeders import feeder_of
from phasewatch.grid.network import Network
from phasewatch.model.results import PHASES, Estimate
from phasewatch.planning.measurements import Voltages
from phasewatch.planning.rebalancing import plan_moves
from phasewatch.settings import Settings
from simulator import faults
from simulator.case import Case
from simulator.grids.fleet import connect
from simulator.physics import powerflow
from simulator.scenario import Scenario, stream
from simulator.varied import random_scenario

MOVES, DAYS = 10, 28
MEASURED_SLOTS = 96 * DAYS // 2


def true_estimates(case: Case) -> list[Estimate]:
    return [Estimate(name, "", "", phases, 1.0, "confirmed", 0, "") for name, phases in case.truth.items()]


class LaterWeeks:
    """The true loads in the weeks that the planner has not seen."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._network = scenario, Network(scenario.full_grid)
        self._load_of = connect(scenario.grid, scenario.devices)[1]
        self._power = scenario.power(scenario.full_grid.transformers[0].bus)[MEASURED_SLOTS:]
        self._supply = scenario.supply.voltages(scenario.timeline, stream(scenario.seed, "supply"))[MEASURED_SLOTS:]

    def unbalance(self, moves: Iterable[tuple[str, str]]) -> dict[str, float]:
        """In V at the homes, by a power flow, after moves given as (device, new phase)."""
        power, homes = self._power.copy(), self._network.index(load.bus for load in self._network.grid.loads)
        for name, phase in moves:
            turn = PHASES.index(phase) - PHASES.index(self._scenario.wiring[name])
            power[:, self._load_of[name]] = np.roll(power[:, self._load_of[name]], turn, axis=1)
        volts = powerflow.solve(self._network, homes, power, self._supply, self._scenario.kron)[:, homes]
        gap = np.ptp(volts, axis=2)
        worst = np.quantile(gap, 0.95, axis=0).max()
        return {"rms": np.sqrt(volts.var(axis=2).mean()), "gap": gap.mean(), "worst": worst}


def even_counts(case: Case) -> list[tuple[str, str]]:
    feeders, homes = feeder_of(Network(case.scenario.grid)), defaultdict(lambda: {phase: [] for phase in PHASES})
    for k in stream(case.scenario.seed, "counts").permutation(len(case.devices)):
        if len(phase := case.truth[(device := case.devices[k]).name]) == 1:
            homes[feeders[device.bus]][phase].append(device.name)
    moves = []
    while homes and len(moves) < MOVES:
        on = max(homes.values(), key=lambda on: np.ptp([len(names) for names in on.values()]))
        emptiest, _, fullest = sorted(PHASES, key=lambda phase: len(on[phase]))
        if len(on[fullest]) - len(on[emptiest]) < 2:
            break
        on[emptiest].append(name := on[fullest].pop(0))
        moves.append((name, emptiest))
    return moves


def compare(seed: int) -> list[dict[str, object]]:
    scenario = random_scenario(seed)
    scenario = replace(scenario, timeline=replace(scenario.timeline, days=DAYS))
    right = Case.of(scenario).as_built(1, seed)
    poor = faults.inject(right, ["wrong-grid"], seed)
    poor = replace(poor, grid=replace(poor.grid, loads=tuple(replace(x, annual_kwh=None) for x in poor.grid.loads)))
    whole = right.readings
    known = Voltages(replace(whole, slots=whole.slots[:MEASURED_SLOTS], volts=whole.volts[:MEASURED_SLOTS]), Settings())

    proposals, predicted = {"even counts": even_counts(right)}, {}
    for file, case in (("complete", replace(right, grid=scenario.complete_grid())), ("plain", right), ("poor", poor)):
        for source, voltages in (("result alone", None), ("with voltages", known)):
            [area], name = case.areas.values(), f"{file} grid file, {source}"
            plan = plan_moves(area, true_estimates(case), MOVES, voltages)
            proposals[name], predicted[name] = [(move.device, move.to_phase) for move in plan.moves], plan
    later = LaterWeeks(scenario)
    before, rows = later.unbalance(()), []
    for name, moves in proposals.items():
        after = later.unbalance(moves)
        row = {"seed": seed, "plan": name, "moves": len(moves), "before_v": before["rms"]}
        if plan := predicted.get(name):
            row |= {"stated": plan.unbalance_after_v / plan.unbalance_before_v, "stated_v": plan.unbalance_before_v}
        rows.append(row | {measure: after[measure] / before[measure] for measure in after})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=200, help="another one gives a fresh draw")
    parser.add_argument("--grids", type=int, default=20)
    parser.add_argument("--jobs", type=int, help="how many processes; by default one for each core")
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.jobs) as pool:
        seeds = range(arguments.first_seed, arguments.first_seed + arguments.grids)
        table = pd.DataFrame([row for rows in pool.map(compare, seeds) for row in rows])
    table = table.assign(better=table.rms < 1, worse=table.rms > 1, level=table.stated_v / table.before_v)
    means = {name: (name, "mean") for name in ("moves", "rms", "stated", "gap", "worst")}
    print(
        f"The unbalance after up to {MOVES} moves over that before, as the mean of {arguments.grids} simulated grids."
    )
    print("  better, worse: the grids on which rms falls and rises. On the others no move is proposed.")
    print("  rms: the plan's own measure. stated: what the plan expected.")
    print("  gap: the highest less the lowest phase voltage. worst: its 95th percentile at the worst home.")
    print("  level: the unbalance that the plan states before any move, over the true one.")
    print(
        table.groupby("plan", sort=False)
        .agg(better=("better", "sum"), worse=("worse", "sum"), **means, level=("level", "median"))
        .round(3)
        .to_string()
    )
    for row in table[~table.better & table.stated.notna()].itertuples():
        print(f"Not better: seed {row.seed}, {row.plan}: {row.moves} moves, {row.rms:.3f}, stated {row.stated:.3f}")


if __name__ == "__main__":
    main()
