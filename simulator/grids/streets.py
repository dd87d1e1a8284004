"""Draws a grid street by street, with coordinates in m. The made-up low-voltage grids are all drawn here."""

import cmath
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phasewatch.grid.elements import NOMINAL_V, Grid, Line, Load, Transformer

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
TRANSFORMERS_KVA = (50, 100, 160, 250, 400, 630, 800, 1000)


def transformer_kva(loads: Sequence[Load], reserve: float) -> float:
    """The smallest usual rating of at least `reserve` kVA for every 2,500 kWh a year, else the largest."""
    needed_kva = sum(load.annual_kwh or 0 for load in loads) / 2500 * reserve
    return next((size for size in TRANSFORMERS_KVA if size >= needed_kva), TRANSFORMERS_KVA[-1])


@dataclass(frozen=True)
class Span:
    start: str
    end: str
    cable: str


class StreetPlan:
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

    def stretch(self, factor: float) -> None:
        """Make every line longer by this factor."""
        self.places = {bus: place * factor for bus, place in self.places.items()}

    def largest_drop(self, loads: Sequence[Load]) -> float:
        """A rule of thumb for the largest voltage drop, per unit, while the grid is radial.

        A line that feeds n homes of 3,000 kWh carries P = n / 3 + 3 sqrt(n) kW on its busiest phase, and with its
        resistance R it adds 1.5 R P / V² to the drop. The factor 1.5 allows for the neutral.
        """
        behind: Counter[str] = Counter()
        for load in loads:
            behind[load.bus] += round(load.annual_kwh or 0)
        for span in reversed(self.spans):
            behind[span.start] += behind[span.end]
        drops = {self.station: 0.0}
        for span in self.spans:
            homes, km = behind[span.end] / 3000, abs(self.places[span.end] - self.places[span.start]) / 1000
            watts = 1000 * (homes / 3 + 3 * np.sqrt(homes))
            drops[span.end] = drops[span.start] + 1.5 * CABLES[span.cable][0] * km * watts / NOMINAL_V**2
        return max(drops.values())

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
