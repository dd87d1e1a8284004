"""Which meters a grid has, and which connection each HEMS measures."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phasewatch.errors import InputError
from phasewatch.grid.elements import Grid, Load
from phasewatch.model.areas import plan_areas
from phasewatch.model.devices import Device

HOMES_PER_BOX = 15


def default_fleet(grid: Grid, rng: np.random.Generator) -> tuple[Device, ...]:
    """A box at each transformer, one more at random for every 15 homes, and a HEMS in every single-phase home.

    An area with three-phase homes only has its HEMS there.
    """
    boxes, homes = [], []
    for station, part in grid.split().items():
        loads = [load for load in part.loads if load.kind == "load"]
        homes += [load.bus for load in loads if load.phases == 1] or [load.bus for load in loads]
        places = box_places(part)
        boxes += [station, *map(str, rng.permutation(places)[: len(loads) // HOMES_PER_BOX])]
    return name_devices(boxes, homes)


def box_places(grid: Grid) -> list[str]:
    """The buses along the streets: not the transformer's, and not the ends of service cables."""
    stations = {transformer.bus for transformer in grid.transformers}
    buses = [bus for bus in grid.buses if bus not in stations]
    return [bus for bus in buses if len(grid.neighbours[bus]) > 1] or buses


def name_devices(boxes: Sequence[str], homes: Sequence[str]) -> tuple[Device, ...]:
    return (
        *(Device(f"box{k:02}", "box", bus) for k, bus in enumerate(boxes)),
        *(Device(f"hems{k:03}", "hems", bus) for k, bus in enumerate(homes)),
    )


def given_phase(device: Device) -> str | None:
    """The phase that the devices file gives a HEMS, which the simulation takes for true. A check outranks a record."""
    return device.checked_phase or device.recorded_phase


def connect(grid: Grid, devices: Sequence[Device]) -> tuple[Grid, dict[str, int]]:
    """The grid with a connection for every HEMS, and each HEMS's position among its loads.

    A HEMS takes a free connection at its bus: a single-phase one first, unless its given phase is an order of
    three. If none is left, the grid gets one more.
    """
    if unplaced := [f"{d.origin}: {d.name} has no bus, and cannot be simulated." for d in devices if not d.bus]:
        raise InputError(*unplaced)
    plan_areas(devices, grid)
    loads = list(grid.loads)
    free: dict[tuple[str | None, int], list[int]] = defaultdict(list)
    for k, load in enumerate(loads):
        if load.kind == "load":
            free[load.bus, load.phases].append(k)

    taken = {}
    for device in sorted((d for d in devices if d.kind == "hems"), key=lambda d: not given_phase(d)):
        widths = [len(given)] if (given := given_phase(device)) else [1, 3]
        if found := [width for width in widths if free[device.bus, width]]:
            taken[device.name] = free[device.bus, found[0]].pop(0)
        else:
            taken[device.name] = len(loads)
            loads.append(Load(str(device.bus), widths[0]))
    return (grid if len(loads) == len(grid.loads) else replace(grid, loads=tuple(loads))), taken
