"""A village or a few farms: long overhead feeders with few homes each, behind a transformer with room to spare."""

import numpy as np

from phasewatch.grid.elements import Grid, Load
from phasewatch.model.devices import Device
from simulator.grids.fleet import name_devices
from simulator.grids.streets import StreetPlan, transformer_kva

_CONDUCTORS = ("overhead 95", "overhead 70", "overhead 50")


def rural_grid(homes: int, rng: np.random.Generator) -> tuple[Grid, tuple[Device, ...]]:
    """Boxes stand at the transformer, at the end of each feeder, and halfway along half of them.

    The voltage at the ends is very unbalanced, and that at the transformer hardly at all.
    """
    plan, loads = StreetPlan(rng), list[Load]()
    boxes, feeders = [plan.station], min(homes, int(rng.integers(2, 5)))
    for k, count in enumerate(1 + rng.multinomial(homes - feeders, np.full(feeders, 1 / feeders))):
        conductor, heading = str(rng.choice(_CONDUCTORS)), 2 * np.pi * k / feeders
        poles = plan.street(plan.station, heading, count + 2, rng.uniform(500, 1500) / (count + 2), conductor)
        boxes += [poles[len(poles) // 2], poles[-1]][k % 2 :]
        for bus in plan.houses(poles[2:], count):
            phases = 3 if rng.random() < 0.15 else 1
            loads.append(Load(bus, phases, float(round(rng.lognormal(np.log(3500), 0.4) * (2 if phases == 3 else 1)))))
    plan.stretch(min(2, rng.uniform(0.06, 0.1) / plan.largest_drop(loads)))
    kva = transformer_kva(loads, rng.uniform(3, 8))
    return plan.grid(kva, loads), name_devices(boxes, [load.bus for load in loads])
