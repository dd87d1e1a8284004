"""Records that name the wrong transformer. The readings stay as they are, and `Case.true_areas` has the truth."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from phasewatch.arrays import FloatArray
from phasewatch.errors import InputError
from phasewatch.grid.elements import Grid
from phasewatch.grid.feeders import BUSBAR
from simulator.case import Case, Fault
from simulator.faults.targets import Who, feeders, pick


def wrong_area(case: Case, rng: np.random.Generator, who: Who = None) -> Case:
    """A HEMS is listed at the place of the nearest home that another transformer feeds."""
    listed, area_of = {device.name: device for device in case.devices}, _listed_areas(case)
    homes = [d for d in case.scenario.devices if d.kind == "hems" and area_of[d.name] == case.true_areas[d.name]]
    areas, position = np.array([area_of[d.name] for d in homes]), {d.name: k for k, d in enumerate(homes)}
    if len(set(areas)) < 2:
        raise InputError('The fault "wrong-area" needs homes behind two transformers. Try --layout town.')
    places, faults = _places(case.scenario.grid, [str(d.bus) for d in homes], rng), []
    moved = dict(listed)
    for name in pick(case, rng, who, 0.05, "a HEMS in its right area", lambda device: device.name in position):
        distance = np.linalg.norm(places - places[position[name]], axis=1)
        beside = listed[homes[np.where(areas == area_of[name], np.inf, distance).argmin()].name]
        moved[name] = replace(listed[name], bus=beside.bus, zone=beside.zone, area=area_of[beside.name])
        faults.append(Fault("foreign", name, None, f"listed under {moved[name].area}, is fed by {area_of[name]}"))
    return replace(case, devices=tuple(moved.values()), faults=(*case.faults, *faults))


def wrong_feeder(case: Case, rng: np.random.Generator) -> Case:
    """A feeder was switched over, and the files still have all of it under the nearest other transformer."""
    real, area_of = case.scenario.grid, _listed_areas(case)
    devices = [d for d in case.scenario.devices if d.name in area_of and case.true_areas[d.name]]
    name_of = {real.area_of[str(d.bus)]: case.true_areas[d.name] for d in devices}
    feeder_of, on_feeder = feeders(real), defaultdict(list)
    for device in devices:
        on_feeder[feeder_of[str(device.bus)]].append(device)
    anchors = {area.anchor.name for area in case.areas.values() if area.anchor}
    fixed = {BUSBAR, *_meshed(real, feeder_of)}
    fixed |= {feeder_of[str(d.bus)] for d in devices if d.name in anchors or area_of[d.name] != case.true_areas[d.name]}
    able = [head for head, on_it in on_feeder.items() if head not in fixed and any(d.kind == "hems" for d in on_it)]
    if len(name_of) < 2 or not able:
        raise InputError(
            'The fault "wrong-feeder" needs two transformers, and a radial feeder that has homes, no anchor and no '
            "wrong area yet. Try --layout town, and give this fault before wrong-area."
        )
    head = able[rng.integers(len(able))]
    others = [station for station in name_of if station != real.area_of[head]]
    here, *there = _places(real, [head, *others], rng)
    station = others[np.linalg.norm(there - here, axis=1).argmin()]

    # Whatever the files place on the feeder goes with it.
    names = {d.name for d in on_feeder[head]} | {d.name for d in case.devices if feeder_of.get(d.bus or "") == head}
    listed = tuple(replace(d, area=name_of[station], zone=None) if d.name in names else d for d in case.devices)
    detail = f"listed under {name_of[station]} with feeder {head}, is fed by {name_of[real.area_of[head]]}"
    faults = [Fault("foreign", device.name, None, detail) for device in on_feeder[head]]
    grid = case.grid and _fed_from(case.grid, head, station, feeder_of)
    return replace(case, grid=grid, devices=listed, faults=(*case.faults, *faults))


def _listed_areas(case: Case) -> dict[str, str]:
    return {device.name: area.name for area in case.areas.values() for device in area.devices}


def _places(grid: Grid, buses: list[str], rng: np.random.Generator) -> FloatArray:
    """(buses, 2): their coordinates, or random ones unless all are known."""
    if all(bus in grid.coordinates for bus in buses):
        return np.array([grid.coordinates[bus] for bus in buses])
    return rng.random((len(buses), 2))


def _meshed(grid: Grid, feeder_of: dict[str, str]) -> set[str]:
    """The feeders that are joined to the rest of their area anywhere but at their first bus and its busbar."""
    return {
        feeder_of[bus]
        for bus in feeder_of
        for other in grid.neighbours[bus]
        if feeder_of[other] != feeder_of[bus] and (feeder_of[other] != BUSBAR or bus != feeder_of[bus])
    }


def _fed_from(grid: Grid, head: str, station: str, feeder_of: dict[str, str]) -> Grid:
    """The grid in which the lines that feed a feeder's first bus start at another transformer."""
    lines = []
    for line in grid.lines:
        ends = {line.from_bus, line.to_bus}
        feeding = head in ends and any(feeder_of[bus] == BUSBAR for bus in ends)
        lines.append(replace(line, from_bus=station, to_bus=head) if feeding else line)
    return replace(grid, lines=tuple(lines))
