"""An area's grid, ready to draw."""

from dataclasses import replace

from phasewatch.grid.drawing import lay_out, routes
from phasewatch.grid.elements import Grid, Line
from phasewatch.grid.feeders import paths
from phasewatch.grid.network import Network
from phasewatch.views.base import View
from phasewatch.views.survey import Survey

_LEAST_SHOWN = 3
"""A schematic draws a branch that leads to at least this many buses with a device."""


class Bus(View):
    name: str
    x: float
    """From 0 to 1, rightwards."""
    y: float
    """From 0 to 1, upwards."""
    zone: str
    transformer: bool


class Route(View):
    zone: str
    feeder: str
    points: list[tuple[float, float]]


class Sketch(View):
    to_scale: bool
    """True for the grid's own coordinates. A schematic draws a short spur's buses at the place where it branches."""
    buses: list[Bus]
    lines: list[Route]


def sketch(survey: Survey) -> Sketch | None:
    grid, network = survey.area.grid, survey.area.network
    if grid is None or network is None:
        return None
    drawing, drawn, stand_in = lay_out(grid), grid, {bus: bus for bus in grid.buses}
    if not drawing.to_scale:
        drawn, stand_in = _backbone(network, {device.bus for device in survey.area.devices if device.bus})
        drawing = lay_out(drawn)
    zones, sources = _zones(survey), {transformer.bus for transformer in grid.transformers}
    places = {bus: _short(drawing.places[stand_in[bus]]) for bus in grid.buses}
    return Sketch(
        to_scale=drawing.to_scale,
        buses=[
            Bus(name=bus, x=x, y=y, zone=zones.get(bus, ""), transformer=bus in sources)
            for bus, (x, y) in places.items()
        ],
        lines=[
            Route(
                zone=zones.get(line.to_bus, ""),
                feeder=survey.feeders[line.to_bus] or survey.feeders[line.from_bus],
                points=list(map(_short, points)),
            )
            for line, points in zip(drawn.lines, routes(drawn, drawing), strict=True)
        ],
    )


def _backbone(network: Network, occupied: set[str]) -> tuple[Grid, dict[str, str]]:
    """The tree of shortest paths without its spurs and plain joints, and for each bus the one that stands for it.

    A model has a bus for every joint and service cable. Drawn in full, they leave no room for the devices.
    """
    parents, _ = paths(network)
    reaches = {bus: int(bus in occupied) for bus in parents}
    for bus, parent in reversed(parents.items()):
        if parent is not None:
            reaches[parent] += reaches[bus]
    least = _LEAST_SHOWN if len(occupied) > 10 * _LEAST_SHOWN else 1
    # A bus is a plain joint if all that it leads to lies beyond a single line.
    joints = {parent for bus, parent in parents.items() if parent is not None and reaches[bus] == reaches[parent]}
    stand_in: dict[str, str] = {}
    lines = []
    for bus, parent in parents.items():
        # However small, a feeder gets a line of its own.
        if parent is not None and (bus in joints or reaches[bus] < (least if parents[stand_in[parent]] else 1)):
            stand_in[bus] = stand_in[parent]
        else:
            stand_in[bus] = bus
            lines += [] if parent is None else [Line(stand_in[parent], bus, 0, 0, 0)]
    return Grid(network.grid.transformers, tuple(lines), ()), stand_in


def _zones(survey: Survey) -> dict[str, str]:
    """Each bus has its nearest device's zone. That agrees with the estimates, and spares clustering the grid again."""
    devices = tuple(replace(device, zone=survey.estimates[device.name].zone) for device in survey.area.devices)
    return dict(replace(survey.area, devices=devices).bus_zones) if any(d.bus and d.zone for d in devices) else {}


def _short(point: tuple[float, float]) -> tuple[float, float]:
    return round(point[0], 5), round(point[1], 5)
