"""A look-alike of the paper's grid, which is private.

From the paper: 646 nodes, 331 loads of which 313 are single-phase, 53 boxes, 832 MWh a year, each zone's consumers
and boxes, how the zones are joined, and roughly how far the voltage moves in each. The rest is invented.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from phasewatch.grid.elements import Grid, Load
from phasewatch.model.devices import Device
from simulator.grids.fleet import name_devices
from simulator.grids.streets import StreetPlan

ANNUAL_KWH = 832_600
TRANSFORMER_KVA = 630


class _District(NamedTuple):
    behind: str | None
    """The district that feeds it; None for the station."""
    degrees: float
    link_m: float
    """The line that leads to it, with no house on the way."""
    cable: str
    joints: int
    single_phase: int
    three_phase: int
    boxes: int


# The paper's zone 2, around the transformer, is three short streets; it also holds the head of each long feeder.
_DISTRICTS = {
    "2a": _District(None, 50, 0, "cable 240", 20, 25, 2, 1),
    "2b": _District(None, 140, 0, "cable 240", 20, 24, 1, 1),
    "2c": _District(None, 230, 0, "cable 240", 19, 24, 1, 1),
    "7": _District(None, 275, 220, "cable 150", 58, 59, 3, 13),
    "6": _District(None, 185, 260, "cable 150", 40, 38, 2, 8),
    "4": _District(None, 95, 420, "overhead 70", 54, 56, 3, 2),
    "5": _District(None, 0, 260, "cable 240", 48, 46, 3, 9),
    "1": _District("5", 35, 220, "overhead 70", 25, 20, 1, 4),
    "3": _District("5", -35, 300, "overhead 70", 26, 21, 2, 9),
}


@cache
def look_alike() -> tuple[Grid, tuple[Device, ...]]:
    """The grid, and its 53 boxes and 313 HEMS, in zones numbered like the paper's. It is always the same."""
    rng = np.random.default_rng(0)
    plan = StreetPlan(rng)
    boxes, streets, zone_of = [plan.station], dict[str, list[str]](), dict[str, str]()
    houses: list[tuple[str, int]] = []
    for name, district in _DISTRICTS.items():
        heading, start = np.radians(district.degrees), plan.station
        if district.behind:
            start = max(streets[district.behind], key=lambda bus: abs(plan.places[bus]))
        elif district.link_m:
            start = plan.extend(start, heading, 25, "cable 150")
            boxes.append(start)
        before = set(plan.places)
        first = [plan.extend(start, heading, district.link_m, district.cable)] if district.link_m else []
        spacing_m = 14 if district.link_m else 10
        joints = first + plan.district(
            [start, *first][-1], heading, district.joints - len(first), spacing_m, district.cable
        )
        streets[name] = joints
        boxes += [joints[(2 * k + 1) * len(joints) // (2 * district.boxes)] for k in range(district.boxes)]
        phases = rng.permutation([1] * district.single_phase + [3] * district.three_phase).tolist()
        houses += zip(plan.houses(joints, len(phases)), phases, strict=True)
        zone_of |= dict.fromkeys(plan.places.keys() - before, name[0])

    kwh = rng.lognormal(0, 0.55, len(houses)) * [3.5 if phases == 3 else 1 for _, phases in houses]
    kwh *= ANNUAL_KWH / kwh.sum()
    loads = [Load(bus, phases, float(round(energy))) for (bus, phases), energy in zip(houses, kwh, strict=True)]
    devices = name_devices(boxes, [bus for bus, phases in houses if phases == 1])
    zoned = tuple(replace(device, zone=zone_of.get(str(device.bus), "2")) for device in devices)
    return plan.grid(TRANSFORMER_KVA, loads), zoned
