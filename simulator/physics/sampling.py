"""When meters read: the mean of an interval or a snapshot, at the start of each slot or at a minute of their own.

To tell these apart, a slot is divided into steps, each with its own power flow. A snapshot is the voltage of one step.
"""

from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from phasewatch.arrays import FloatArray
from phasewatch.errors import InputError

LONGEST_STEP_S = 300
FEWEST_STEPS = 3


class Aperture(NamedTuple):
    """The steps that a meter averages for each slot, counted from the slot's start. They may reach into the next."""

    first: int
    length: int

    def read(self, volts: FloatArray, steps: int) -> FloatArray:
        """A row for each slot, from a row for each step. The last step stands in for those after the end."""
        rows = np.arange(0, len(volts), steps)[:, None] + self.first + np.arange(self.length)
        return np.asarray(volts[np.minimum(rows, len(volts) - 1)].mean(axis=1))


@dataclass(frozen=True)
class Sampling:
    snapshots: float = 0
    """The share of the meters that record snapshots. The others record interval means."""
    staggered: bool = False
    """Whether each meter reads at its own minute of the slot."""

    def __post_init__(self) -> None:
        if not 0 <= self.snapshots <= 1:
            raise InputError(f"The share of meters with snapshots must be between 0 and 1, not {self.snapshots:g}.")

    def steps(self, slot_s: int) -> int:
        """The power flows in each slot. One is enough if every meter records the slot's mean."""
        if not (self.snapshots or self.staggered):
            return 1
        fewest = min(slot_s, max(FEWEST_STEPS, slot_s // LONGEST_STEP_S))
        return next(steps for steps in count(fewest) if slot_s % steps == 0)

    def apertures(self, meters: int, steps: int, rng: np.random.Generator) -> list[Aperture]:
        snapshot = rng.permutation(meters) < round(self.snapshots * meters)
        firsts = rng.integers(steps, size=meters) * self.staggered
        return [Aperture(int(first), 1 if short else steps) for first, short in zip(firsts, snapshot, strict=True)]
