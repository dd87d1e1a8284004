"""Draws a grid street by street, with coordinates in m. The look-alike and the random grids are both made here."""

import cmath
from dataclasses import dataclass

import numpy as np

from phasewatch.grid.elements import Grid, Line, Load, Transformer

CABLES = {
    "cable 240": (0.125, 0.080),
    "cable 150": (0.206, 0.080),
    "cable 95": (0.320, 0.082),
    "cable 50": (0.641, 0.085),
    "cable 35": (0.868, 0.087),
    "overhead 95": (0.308, 0.300),
    "overhead 70": (0.436, 0.310),
    "overhead 50": (0.595, 0.320),
}
"""Aluminium conductors by cross-section in mm²: typical r and x in ohm per km."""
SERVICE = "cable 35"


@dataclass(frozen=True)
class Span:
    start: str
    end: str
    cable: str


class Town:
    """Places are complex numbers, x + iy; a heading is an angle in radians."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.station = "n0"
        self.places = {self.station: 0j}
        self.spans: list[Span] = []

    def extend(self, start: str, heading: float, length_m: float, cable: str) -> str:
        """A new bus at the end of a new line."""
        bus = f"n{len(self.places)}"
        self.places[bus] = self.places[start] + cmath.rect(length_m, heading)
        self.spans.append(Span(start, bus, cable))
        return bus

    def street(self, start: str, heading: float, joints: int, spacing_m: float, cable: str) -> list[str]:
        buses = [start]
        for _ in range(joints):
            heading += self.rng.normal(0, 0.04)
            buses.append(self.extend(buses[-1], heading, spacing_m * self.rng.uniform(0.6, 1.4), cable))
        return buses[1:]

    def district(self, start: str, heading: float, joints: int, spacing_m: float, cable: str) -> list[str]:
        """A main street with side streets to the left and right. The main street's first joint comes first."""
        sides = joints // 10
        main = self.street(start, heading, joints - 6 * sides, spacing_m, cable)
        buses = list(main)
        for k in range(sides):
            corner = main[(k + 1) * len(main) // (sides + 1)]
            buses += self.street(corner, heading + (-1) ** k * np.pi / 2, 6, spacing_m, cable)
        return buses

    def houses(self, joints: list[str], count: int) -> list[str]:
        """A bus for each house, on its own service cable, spread evenly over `joints`."""
        chosen = np.linspace(0, len(joints) - 1, count).round().astype(int)
        rng = self.rng
        return [self.extend(joints[k], rng.uniform(0, 2 * np.pi), rng.uniform(8, 22), SERVICE) for k in chosen]

    def grid(self, kva: float, loads: list[Load], neutral_ratio: float = 1) -> Grid:
        """`neutral_ratio` is the neutral's resistance over a phase's."""
        lines = []
        for span in self.spans:
            r, x = CABLES[span.cable]
            km = round(abs(self.places[span.end] - self.places[span.start]) / 1000, 4)
            neutral = (None, None) if neutral_ratio == 1 else (round(r * neutral_ratio, 4), x)
            lines.append(Line(span.start, span.end, km, r, x, *neutral))
        places = {bus: (round(place.real, 1), round(place.imag, 1)) for bus, place in self.places.items()}
        return Grid((Transformer(self.station, kva),), tuple(lines), tuple(loads), places)
