"""Times without supply, in the whole grid or behind a fuse."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray

COLD_LOAD_PICKUP = 1.3
"""The factor on the load in the hour after the supply returns."""


@dataclass(frozen=True)
class Outage:
    start: float
    """In slots from the start of the simulation, like `stop`. Neither needs to be whole."""
    stop: float
    phases: tuple[int, ...] = (0, 1, 2)
    buses: frozenset[str] | None = None
    """None for all."""

    def hits(self, buses: Iterable[str]) -> BoolArray:
        """(buses, 3): which phases of these buses lose their supply."""
        inside = np.array([self.buses is None or bus in self.buses for bus in buses], dtype=bool)
        return np.asarray(inside[:, None] & np.isin(np.arange(3), self.phases))

    def supplied(self, slots: int, steps: int) -> FloatArray:
        """The share of each step that has supply. With several steps in a slot it is 0 or 1, as a snapshot would be."""
        edges = np.clip(np.arange(slots * steps + 1), self.start * steps, self.stop * steps)
        share = 1 - np.diff(edges)
        return np.asarray(share if steps == 1 else share.round())

    def load_factor(self, slots: int, steps: int, slot_h: float) -> FloatArray:
        """What multiplies the load of a connection that is hit, in each step."""
        since_h = ((np.arange(slots * steps) + 1) / steps - self.stop) * slot_h
        pickup = (since_h > 0) & (since_h <= max(1, slot_h))
        return self.supplied(slots, steps) * np.where(pickup, COLD_LOAD_PICKUP, 1)
