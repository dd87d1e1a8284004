"""The scenario that a command's options ask for."""

from pathlib import Path

from phasewatch.errors import InputError
from phasewatch.files import read_devices, read_grid
from phasewatch.model.areas import at_buses
from simulator.grids.fleet import default_fleet
from simulator.grids.lookalike import look_alike
from simulator.physics.timeline import Timeline
from simulator.scenario import Scenario, stream


def choose_scenario(grid_path: Path | None, devices_path: Path | None, timeline: Timeline, seed: int) -> Scenario:
    """The user's grid, else the look-alike; with the user's devices, else that grid's default ones."""
    if grid_path:
        grid = read_grid(grid_path)
        devices = tuple(
            at_buses(read_devices(devices_path), grid) if devices_path else default_fleet(grid, stream(seed, "fleet"))
        )
    else:
        grid, devices = look_alike()
        if devices_path:
            devices = tuple(read_devices(devices_path))
            if not any(device.bus in grid.area_of for device in devices):
                raise InputError(f"{devices_path} names no bus of the look-alike grid. Give its own with --grid.")
    if not any(device.kind == "hems" for device in devices):
        raise InputError(f"{devices_path or grid_path} has no home whose phase could be found.")
    return Scenario(grid, devices, timeline, seed)
