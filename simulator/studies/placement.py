"""Where the next boxes help most.

What tells phases apart is a bus's unbalance: each phase's voltage less the mean of the three. A box covers a home by
the share of the home's unbalance that its own noisy readings explain. Each next box goes where it adds the most cover.
The places are chosen on other loads and another mapping than they are then judged on.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from phasewatch.arrays import FloatArray, IntArray
from phasewatch.devices import Device
from phasewatch.grid import NOMINAL_V
from simulator.fleet import box_places
from simulator.scenario import stream
from simulator.studies import plots
from simulator.studies.bench import Bench
from simulator.studies.section import SHOWN, Headline, Section, mean, overall, pivot

ADDED = (1, 2, 4, 8)
RANDOM_DRAWS = 4


def cover(volts: FloatArray, homes: IntArray, noise_v: float) -> FloatArray:
    """(homes, buses): the squared correlation of the unbalances, from voltages (slots, buses, 3); 0 if negative."""
    unbalance = volts - volts.mean(axis=2, keepdims=True)
    series = (unbalance - unbalance.mean(axis=0)).transpose(1, 0, 2).reshape(volts.shape[1], -1)
    energy = (series**2).sum(axis=1) + 1e-9
    # Of three channels' noise, two channels' worth is left once their mean is taken out.
    noisy = energy + 2 * len(volts) * noise_v**2
    return np.asarray(np.maximum(series[homes] @ series.T, 0) ** 2 / np.outer(energy[homes], noisy))


def propose(covers: FloatArray, taken: IntArray, free: IntArray, count: int) -> list[tuple[int, float]]:
    """Up to `count` of the `free` buses, best first, each with the homes' mean cover once it has its box."""
    best, left, chosen = covers[:, taken].max(axis=1), list(free), []
    for _ in range(min(count, len(left))):
        bus = left.pop(int(np.maximum(covers[:, left], best[:, None]).sum(axis=0).argmax()))
        best = np.maximum(best, covers[:, bus])
        chosen.append((int(bus), float(best.mean())))
    return chosen


def placement(bench: Bench) -> Section:
    usual, network, buses = bench.usual, bench.network, bench.given.grid.buses
    homes = [device for device in usual.devices if device.kind == "hems"]
    boxes = [device for device in usual.devices if device.kind == "box"]
    anchor = [box for box in boxes if bench.area.anchor and box.name == bench.area.anchor.name]
    starts = {"today's boxes": boxes} | ({"the anchor alone": anchor} if len(boxes) > 1 else {})
    planning = replace(bench.given, neighbour="planning").solve(network)
    covers = cover(planning, network.index(str(home.bus) for home in homes), NOMINAL_V * bench.accuracy_class / 300)

    rng, orders, proposals = stream(usual.seed, "places"), dict[tuple[str, str, int], list[str]](), []
    for start, present in starts.items():
        taken = network.index(str(box.bus) for box in present)
        free = np.setdiff1d(network.index([*box_places(usual.grid), usual.grid.transformers[0].bus]), taken)
        chosen = propose(covers, taken, free, max(ADDED))
        orders[start, "proposed", 0] = [buses[bus] for bus, _ in chosen]
        for rank, (bus, share) in enumerate(chosen, start=1):
            proposals.append((start, rank, buses[bus], bench.area.bus_zones[buses[bus]], 100 * share))
        for draw in range(RANDOM_DRAWS):
            orders[start, "random", draw] = [buses[bus] for bus in rng.permutation(free)[: max(ADDED)]]
    scores = _judge(bench, starts, orders)
    places = pd.DataFrame(proposals, columns=["start", "rank", "bus", "zone", "cover_percent"])

    shown = overall(scores, SHOWN[:2]).assign(line=lambda rows: rows.model + ", " + rows.places)
    with plots.sheet(len(starts)) as sheet:
        for axes, start in zip(sheet.axes, starts, strict=True):
            plots.lines(axes, pivot(shown[shown.start == start], "added", "line"), "boxes added", title=f"from {start}")
    drawn, headlines = [sheet.plot("Percent right, with boxes at the proposed places and at random ones.")], []
    if plots.has_map(usual.grid):
        with plots.sheet(len(starts), 4.2) as sheet:
            for axes, (start, present) in zip(sheet.axes, starts.items(), strict=True):
                plots.town(axes, usual.grid, {}, [str(box.bus) for box in present])
                plots.number(axes, usual.grid, orders[start, "proposed", 0])
                axes.set_title(f"from {start}")
        drawn.append(sheet.plot("The proposed places, best first."))
    for start in starts:
        count = min(4, scores[scores.start == start].added.max())
        headlines.append(Headline(f"Next places, from {start}", ", ".join(orders[start, "proposed", 0][:4]) or "none"))
        for model in ("s3-j1", "auto"):
            ours, chance = (mean(scores, model, start=start, added=count, places=p) for p in ("proposed", "random"))
            label = f"Right with {count} added to {start}, {model}"
            headlines.append(Headline(label, f"{ours:.2f} %; at random {chance:.2f} %"))
    return Section(
        "Where the next boxes help most",
        "Boxes are added one by one, each where it best explains the voltage unbalance at the homes that no box "
        "explains well yet; that share is the cover. The places are judged on other loads than they were chosen on, "
        f"against the mean of {RANDOM_DRAWS} random choices among the same buses.",
        headlines,
        drawn,
        {"The proposed places": places.set_index(["start", "rank"])},
        {"placement": scores, "placement-proposed": places},
    )


def _judge(
    bench: Bench, starts: dict[str, list[Device]], orders: dict[tuple[str, str, int], list[str]]
) -> pd.DataFrame:
    """The scores with the first few buses of each order added."""
    wanted = sorted({bus for order in orders.values() for bus in order})
    new = {bus: Device(f"new box at {bus}", "box", bus, zone=bench.area.bus_zones[bus]) for bus in wanted}
    scenario = replace(bench.usual, devices=(*bench.usual.devices, *new.values()))
    homes = [device for device in scenario.devices if device.kind == "hems"]
    trials = {
        (start, places, draw, count): bench.trial(
            scenario, [*starts[start], *map(new.__getitem__, order[:count]), *homes]
        )
        for (start, places, draw), order in orders.items()
        for count in sorted({min(count, len(order)) for count in (0, *ADDED)})
        if count or not draw
    }
    return bench.measure(["start", "places", "draw", "added"], trials)
