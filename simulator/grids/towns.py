"""Several transformer areas side by side, as one grid with one fleet of meters."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil, hypot, sqrt

import numpy as np

from phasewatch.grid.elements import Grid, Line, Load, Transformer
from phasewatch.model.devices import Device
from simulator.grids.fleet import name_devices


def join_areas(
    areas: Sequence[tuple[Grid, Sequence[Device]]], rng: np.random.Generator
) -> tuple[Grid, tuple[Device, ...]]:
    """Set the areas out on a square lattice, so close that their outskirts meet. Each has one transformer, at (0, 0).

    The transformers' buses are t0, t1 and so on, and name the areas. The devices are numbered in a random order, so
    that no name tells its transformer. A box at a transformer is marked as the anchor.
    """
    reach_m = np.median([max(hypot(*place) for place in grid.coordinates.values()) for grid, _ in areas])
    spacing_m, columns = 1.5 * float(reach_m), ceil(sqrt(len(areas)))
    transformers, lines, loads = list[Transformer](), list[Line](), list[Load]()
    places, area_of = dict[str, tuple[float, float]](), dict[str, str]()
    boxes, homes = list[str](), list[str]()
    for k, (grid, devices) in enumerate(areas):
        [transformer], (north, east) = grid.transformers, divmod(k, columns)
        new = {bus: f"n{len(places) + position}" for position, bus in enumerate(grid.coordinates)}
        new[transformer.bus] = station = f"t{k}"
        transformers.append(replace(transformer, bus=station))
        lines += [replace(line, from_bus=new[line.from_bus], to_bus=new[line.to_bus]) for line in grid.lines]
        loads += [replace(load, bus=new[load.bus]) for load in grid.loads]
        for bus, (x, y) in grid.coordinates.items():
            places[new[bus]] = round(x + east * spacing_m, 1), round(y + north * spacing_m, 1)
            area_of[new[bus]] = station
        for device in devices:
            (boxes if device.kind == "box" else homes).append(new[str(device.bus)])
    fleet = name_devices(rng.permutation(boxes).tolist(), rng.permutation(homes).tolist())
    listed = tuple(replace(d, area=area_of[str(d.bus)], anchor=d.bus == area_of[str(d.bus)]) for d in fleet)
    return Grid(tuple(transformers), tuple(lines), tuple(loads), places), listed
