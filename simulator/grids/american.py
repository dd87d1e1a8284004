"""A North American feeder at 12.47 kV: three-phase mains, one-phase laterals, and a transformer for every few homes.

All impedances are referred to 230 V, so that the power flow of a low-voltage grid solves it. The substation is the
grid's transformer, and each service transformer is a line. Whatever lies behind a lateral's tap is on one phase.
"""

import cmath
from dataclasses import dataclass, field
from math import ceil

import numpy as np

from phasewatch.grid.elements import NOMINAL_V, Grid, Line, Load, Transformer

SUBSTATION = "n0"
PRIMARY_V, SECONDARY_V = 7200.0, 240.0
HOMES_PER_MAIN = 1250
USUAL_KWH = 9000
# Typical values in ohm per km. The return is the earthed neutral in parallel with the earth.
_MAIN, _LATERAL, _RETURN = 0.19 + 0.39j, 0.70 + 0.47j, 0.16 + 0.30j
_SERVICE_DROP = 2 * (0.55 + 0.10j)
_TRANSFORMER_PU = 0.012 + 0.018j
_KVA_PER_HOME = 10


@dataclass
class AmericanFeeder:
    rng: np.random.Generator
    lines: list[Line] = field(default_factory=list)
    loads: list[Load] = field(default_factory=list)
    phases: list[int] = field(default_factory=list)
    """The phase of the medium voltage that feeds each load."""
    places: dict[str, complex] = field(default_factory=lambda: {SUBSTATION: 0j})

    @classmethod
    def draw(cls, homes: int, rng: np.random.Generator) -> "AmericanFeeder":
        feeder, mains = cls(rng), ceil(homes / HOMES_PER_MAIN)
        for k in range(mains):
            feeder._main(2 * np.pi * k / mains, (homes + k) // mains)
        return feeder

    @property
    def grid(self) -> Grid:
        places = {bus: (round(place.real, 1), round(place.imag, 1)) for bus, place in self.places.items()}
        substation = Transformer(SUBSTATION, max(2500, 4 * len(self.loads)))
        return Grid((substation,), tuple(self.lines), tuple(self.loads), places)

    def _main(self, heading: float, homes: int) -> None:
        """Each tap serves up to 60 homes, or a single transformer. A planner gives it the phase with the fewest."""
        taps: list[int] = []
        while (left := homes - sum(taps)) > 0:
            most = 6 if self.rng.random() < 0.4 else min(60, max(1, homes // 4))
            taps.append(min(left, int(self.rng.integers(1, most + 1))))
        bus, span_m, served = SUBSTATION, self.rng.uniform(4000, 9000) / len(taps), self.rng.random(3)
        for k, count in enumerate(taps):
            bus = self._extend(bus, heading, span_m * self.rng.uniform(0.5, 1.5), _MAIN, _RETURN, PRIMARY_V)
            phase = int(served.argmin())
            served[phase] += count
            self._lateral(bus, heading + (-1) ** k * np.pi / 2, count, phase)

    def _lateral(self, pole: str, heading: float, homes: int, phase: int) -> None:
        while homes:
            pole = self._extend(pole, heading, self.rng.uniform(50, 150), _LATERAL, _RETURN, PRIMARY_V)
            count = min(homes, int(self.rng.integers(1, 8)))
            ohm = _TRANSFORMER_PU * SECONDARY_V**2 / (1000 * _KVA_PER_HOME * max(count, 1.5))
            secondary = self._extend(pole, heading, 1, 1000 * ohm, 0j, SECONDARY_V)
            for _ in range(count):
                way = self.rng.uniform(0, 2 * np.pi), self.rng.uniform(15, 45)
                bus = self._extend(secondary, *way, _SERVICE_DROP, 0j, SECONDARY_V)
                self.loads.append(Load(bus, 1, float(round(USUAL_KWH * self.rng.lognormal(0, 0.45)))))
                self.phases.append(phase)
            homes -= count

    def _extend(self, start: str, heading: float, length_m: float, own: complex, back: complex, volts: float) -> str:
        """A new bus at the end of a line at `volts`, with `own` ohm per km in its phases and `back` in its return."""
        bus, ratio = f"n{len(self.places)}", (NOMINAL_V / volts) ** 2
        self.places[bus] = self.places[start] + cmath.rect(length_m, heading)
        own, back = own * ratio, back * ratio
        self.lines.append(Line(start, bus, length_m / 1000, own.real, own.imag, back.real, back.imag))
        return bus
