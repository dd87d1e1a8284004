"""What is wrong or missing in the operator's files. The readings stay as they are."""

from dataclasses import replace

import numpy as np

from phasewatch.errors import InputError
from phasewatch.grid.elements import Line
from phasewatch.model.results import PHASES
from simulator.case import Case, Fault
from simulator.faults.targets import Who, pick, with_fault
from simulator.grids.streets import CABLES


def wrong_record(case: Case, rng: np.random.Generator, who: Who = None) -> Case:
    """Every single-phase HEMS gets a recorded phase, which is wrong for some."""
    truth, faults = case.truth, []
    records = {d.name: d.recorded_phase or truth[d.name] for d in case.devices if len(truth[d.name]) == 1}
    for name in pick(case, rng, who, 0.05, "a single-phase HEMS", lambda device: device.name in records):
        records[name] = str(rng.choice([phase for phase in PHASES if phase != truth[name]]))
        faults.append(Fault("contradicted", name, None, f"recorded on {records[name]}, is on {truth[name]}"))
    devices = (replace(d, recorded_phase=records.get(d.name, d.recorded_phase)) for d in case.devices)
    return replace(case, devices=tuple(devices), faults=(*case.faults, *faults))


def site_checks(case: Case, rng: np.random.Generator, who: Who = None) -> Case:
    """Some HEMS were checked on site, and have their true phase as `checked_phase`. Faulty ones are drawn as well."""
    truth, faultless = case.truth, replace(case, faults=())
    names = set(pick(faultless, rng, who, 0.1, "a HEMS", lambda d: d.kind == "hems" and bool(truth[d.name])))
    devices = (replace(d, checked_phase=truth[d.name]) if d.name in names else d for d in case.devices)
    return replace(case, devices=tuple(devices))


def no_box(case: Case, rng: np.random.Generator) -> Case:
    """There is no box. Unless records or checks name the phases, only the homes' groups can be found."""
    boxes = {device.name for device in case.devices if device.kind == "box"}
    homes = tuple(device for device in case.devices if device.name not in boxes)
    case = replace(case, devices=homes, faults=tuple(fault for fault in case.faults if fault.device not in boxes))
    return with_fault(case, Fault("no-box", "", None, f"{len(boxes)} boxes are left out"))


def no_grid(case: Case, rng: np.random.Generator) -> Case:
    return with_fault(case.without_grid(), Fault("no-grid", "", None, "there is no grid file, and no device has a bus"))


def wrong_grid(
    case: Case, rng: np.random.Generator, who: Who = None, lengths: float = 0.3, cables: float = 0.2
) -> Case:
    """Lengths are off by about `lengths`, a share `cables` of the lines has another type, and homes are misplaced."""

    def mistaken(line: Line) -> Line:
        if rng.random() < cables:
            r, x = list(CABLES.values())[rng.integers(len(CABLES))]
            line = Line(line.from_bus, line.to_bus, line.length_km, r, x, name=line.name)
        return replace(line, length_km=round(line.length_km * rng.lognormal(0, lengths), 5))

    if not case.grid:
        raise InputError('The fault "wrong-grid" needs a grid file, and this case has none.')
    grid = replace(case.grid, lines=tuple(map(mistaken, case.grid.lines)))
    case = replace(case, grid=grid)
    case = with_fault(
        case, Fault("wrong-grid", "", None, f"lengths off by {lengths:.0%}, {cables:.0%} of the types wrong")
    )
    listed, area_of = {device.name: device for device in case.devices}, grid.area_of
    for name in pick(case, rng, who, 0.05, "a HEMS", lambda device: device.kind == "hems"):
        bus = str(listed[name].bus)
        if others := [load.bus for load in grid.loads if load.bus != bus and area_of.get(load.bus) == area_of[bus]]:
            listed[name] = replace(listed[name], bus=others[rng.integers(len(others))])
            case = with_fault(case, Fault("wrong-grid", name, None, f"listed at {listed[name].bus}, is at {bus}"))
    return replace(case, devices=tuple(listed.values()))
