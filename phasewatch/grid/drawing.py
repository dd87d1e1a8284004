"""Where to draw each bus of a grid. Only geometry, so that plots and the web page show the same picture."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from phasewatch.grid.elements import Grid

Point = tuple[float, float]

_LEAST_PLACED_SHARE = 0.7


@dataclass(frozen=True)
class Drawing:
    places: dict[str, Point]
    """Every bus -> (x, y), each between 0 and 1, with y upwards."""
    to_scale: bool
    """True for the grid's own coordinates, which need equal scales in x and y. A schematic may be stretched."""


def lay_out(grid: Grid) -> Drawing:
    """The grid's coordinates if most buses have some; else a tree that grows rightwards from each transformer."""
    known = {bus: grid.coordinates[bus] for bus in grid.buses if bus in grid.coordinates}
    if len(set(known.values())) > 1 and len(known) >= _LEAST_PLACED_SHARE * len(grid.buses):
        places = _flatten(known)
        for bus, parent in _walk(grid, [known]).items():  # A bus without a place is drawn at its neighbour's.
            places.setdefault(bus, places[parent or bus])
        corner = min(places.values())
        return Drawing(_fit({bus: places.get(bus, corner) for bus in grid.buses}, to_scale=True), True)
    return Drawing(_fit(_tree(grid), to_scale=False), False)


def _flatten(places: dict[str, Point]) -> dict[str, Point]:
    """Longitudes shrink towards the poles. Coordinates are taken as degrees if they span less than one."""
    xs, ys = zip(*places.values(), strict=True)
    degrees = max(map(abs, xs)) <= 180 and max(map(abs, ys)) < 85 and max(xs) - min(xs) < 1 and max(ys) - min(ys) < 1
    shrink = math.cos(math.radians(ys[0])) if degrees else 1.0
    return {bus: (x * shrink, y) for bus, (x, y) in places.items()}


def _walk(grid: Grid, starts: Iterable[Iterable[str]]) -> dict[str, str | None]:
    """Bus -> the bus that it is reached from, breadth first from each group of starts in turn."""
    parents: dict[str, str | None] = {}
    for group in starts:
        waiting = deque(bus for bus in group if bus not in parents)
        parents |= dict.fromkeys(waiting)
        while waiting:
            bus = waiting.popleft()
            for neighbour in sorted(grid.neighbours[bus]):
                if neighbour not in parents:
                    parents[neighbour] = bus
                    waiting.append(neighbour)
    return parents


def _tree(grid: Grid) -> dict[str, Point]:
    """A column per line from the transformer. A feeder's trunk runs straight on, and each branch takes a row below.

    Branches are placed from the trunk's far end back, each as high as there is room, so that no lines cross.
    """
    parents = _walk(grid, ([bus] for bus in (*(t.bus for t in grid.transformers), *grid.buses)))
    children: dict[str | None, list[str]] = {bus: [] for bus in (None, *parents)}
    reach = dict.fromkeys(parents, 0)
    for bus, parent in reversed(parents.items()):
        children[parent].append(bus)
        if parent is not None:
            reach[parent] = max(reach[parent], reach[bus] + 1)

    places: dict[str, Point] = {}
    free_row = [0] * (max(reach.values(), default=0) + 1)
    waiting = [(bus, 0) for bus in children[None]]
    while waiting:
        bus, first = waiting.pop()
        columns = range(first, first + reach[bus] + 1)
        row = max(free_row[column] for column in columns)
        if first:  # The line down from the parent needs its room too.
            free_row[first - 1] = max(free_row[first - 1], row + 1)
        for column in columns:
            places[bus], free_row[column] = (column, -row), row + 1
            if onward := sorted(children[bus], key=reach.__getitem__):
                bus = onward.pop()
                waiting += [(branch, column + 1) for branch in reversed(onward)]
    return places


def _fit(places: dict[str, Point], to_scale: bool) -> dict[str, Point]:
    """Centred in the unit square."""
    if not places:
        return {}
    xs, ys = zip(*places.values(), strict=True)
    width, height = (max(xs) - min(xs)) or 1, (max(ys) - min(ys)) or 1
    if to_scale:
        width = height = max(max(xs) - min(xs), max(ys) - min(ys))
    x0, y0 = (max(xs) + min(xs)) / 2, (max(ys) + min(ys)) / 2

    def fit(offset: float) -> float:
        return min(1.0, max(0.0, 0.5 + offset))

    return {bus: (fit((x - x0) / width), fit((y - y0) / height)) for bus, (x, y) in places.items()}


def routes(grid: Grid, drawing: Drawing) -> list[list[Point]]:
    """Each line's corners, in the order of `grid.lines`. In a schematic a branch runs down, and then right."""
    ends = [sorted((drawing.places[line.from_bus], drawing.places[line.to_bus])) for line in grid.lines]
    if drawing.to_scale:
        return ends
    return [[left, (left[0], right[1]), right] if left[1] > right[1] else [left, right] for left, right in ends]
