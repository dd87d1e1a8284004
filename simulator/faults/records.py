"""Mistakes in the operator's files. The readings stay as they are."""

from dataclasses import replace

import numpy as np

from phasewatch.grid.elements import Line
from phasewatch.model.results import PHASES
from simulator.case import Case, Fault
from simulator.faults.targets import Who, noted, pick
from simulator.grids.streets import CABLES


def wrong_record(case: Case, rng: np.random.Generator, who: Who = None) -> Case:
    """Every single-phase HEMS gets a recorded phase, which is wrong for some."""
    single = {device.name for device in case.devices if len(case.truth[device.name]) == 1}
    records = {d.name: d.recorded_phase or case.truth[d.name] for d in case.devices if d.name in single}
    for name in pick(case, rng, who, 0.05, "a single-phase HEMS", lambda device: device.name in single):
        records[name] = str(rng.choice([phase for phase in PHASES if phase != case.truth[name]]))
        case = noted(case, Fault("contradicted", name, None, f"recorded on {records[name]}, is on {case.truth[name]}"))
    devices = (replace(d, recorded_phase=records.get(d.name, d.recorded_phase)) for d in case.devices)
    return replace(case, devices=tuple(devices))


def wrong_grid(
    case: Case, rng: np.random.Generator, who: Who = None, lengths: float = 0.3, cables: float = 0.2
) -> Case:
    """Lengths are off by about `lengths`, a share `cables` of the lines has another type, and homes are misplaced."""

    def mistaken(line: Line) -> Line:
        if rng.random() < cables:
            r, x = list(CABLES.values())[rng.integers(len(CABLES))]
            line = Line(line.from_bus, line.to_bus, line.length_km, r, x, name=line.name)
        return replace(line, length_km=round(line.length_km * rng.lognormal(0, lengths), 5))

    case = replace(case, grid=replace(case.grid, lines=tuple(map(mistaken, case.grid.lines))))
    case = noted(case, Fault("wrong-grid", "", None, f"lengths off by {lengths:.0%}, {cables:.0%} of the types wrong"))
    listed, area_of = {device.name: device for device in case.devices}, case.grid.area_of
    for name in pick(case, rng, who, 0.05, "a HEMS", lambda device: device.kind == "hems"):
        bus = str(listed[name].bus)
        if others := [
            load.bus for load in case.grid.loads if load.bus != bus and area_of.get(load.bus) == area_of[bus]
        ]:
            listed[name] = replace(listed[name], bus=others[rng.integers(len(others))])
            case = noted(case, Fault("wrong-grid", name, None, f"listed at {listed[name].bus}, is at {bus}"))
    return replace(case, devices=tuple(listed.values()))
