"""The scenario that a command's options ask for."""

from pathlib import Path

from phasewatch.errors import InputError, did_you_mean
from phasewatch.files import read_devices, read_grid
from phasewatch.model.areas import at_buses
from simulator.grids.fleet import default_fleet
from simulator.grids.lookalike import look_alike
from simulator.physics.timeline import Timeline
from simulator.scenario import Scenario, stream
from simulator.varied import american_scenario, random_scenario, random_traits, rural_scenario, town_scenario

LAYOUTS = {
    "random": "a random grid",
    "rural": "rural feeders",
    "town": "a town",
    "american": "a North American feeder",
}
MOST_HOMES = 200_000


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


def draw_scenario(layout: str, timeline: Timeline, seed: int, homes: int | None, areas: int | None) -> Scenario:
    """A grid of one of the `LAYOUTS`, drawn from the seed. `homes` counts those of one area."""
    if layout not in LAYOUTS:
        raise InputError(f'"{layout}" is not a layout: use {", ".join(LAYOUTS)}.{did_you_mean(layout, LAYOUTS)}')
    most = {"american": 20_000, "rural": 200}.get(layout, 1000)
    if homes and (homes > most or homes * (areas or 1) > MOST_HOMES):
        raise InputError(f"--homes: this layout takes up to {most:,} for an area, and {MOST_HOMES:,} in all.")
    if layout == "town":
        return town_scenario(seed, timeline, areas, homes)
    if layout == "random":
        traits = random_traits(seed)
        return random_scenario(seed, timeline, traits.resized(homes) if homes else traits)
    return (rural_scenario if layout == "rural" else american_scenario)(seed, timeline, homes)
