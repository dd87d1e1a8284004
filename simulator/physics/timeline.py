"""The slots that a simulation covers, and two kinds of signal on them: random processes and pulses."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from phasewatch.arrays import FloatArray, IntArray
from phasewatch.errors import InputError
from phasewatch.settings import DAY_S, Settings

EARLY_SPRING = datetime(2025, 3, 3, tzinfo=UTC)
"""The default start: both PV and heat pumps are at work."""
MOST_DAYS = 731


def parse_time(text: str) -> datetime:
    """An ISO 8601 date or time; UTC unless it says otherwise."""
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f'"{text}" is not a time: write it like 2025-03-20 or 2025-03-20T12:00Z.') from None
    return time if time.tzinfo else time.replace(tzinfo=UTC)


@dataclass(frozen=True)
class Timeline:
    days: float = 30
    slot_s: int = 900
    start: datetime = EARLY_SPRING

    def __post_init__(self) -> None:
        Settings(slot_s=self.slot_s)
        if not 0 < self.days <= MOST_DAYS or self.slots < 3:
            raise InputError(f"A simulation lasts from three slots to {MOST_DAYS} days, not {self.days:g} days.")
        if self.start.timestamp() % self.slot_s:
            raise InputError(f"The start, {self.start:%Y-%m-%d %H:%M:%S}, is not the beginning of a slot.")
        if not 1970 <= self.start.year <= 2200:
            raise InputError(f"The start must lie between 1970 and 2200, not in {self.start.year}.")

    @property
    def slots(self) -> int:
        return round(self.days * DAY_S / self.slot_s)

    @property
    def slot_h(self) -> float:
        return self.slot_s / 3600

    @cached_property
    def index(self) -> pd.DatetimeIndex:
        return pd.date_range(self.start.astimezone(UTC), periods=self.slots, freq=f"{self.slot_s}s", name="time")

    @cached_property
    def hour(self) -> FloatArray:
        """The time of day in the middle of each slot. The simulated town keeps UTC."""
        return (self.start.timestamp() / 3600 + (np.arange(self.slots, dtype=float) + 0.5) * self.slot_h) % 24

    @cached_property
    def summer(self) -> FloatArray:
        """1 at midsummer, -1 at midwinter."""
        return np.asarray(np.cos(2 * np.pi * (self.index.day_of_year.to_numpy() - 172) / 365))

    def time(self, slot: int) -> datetime:
        return self.start.astimezone(UTC) + timedelta(seconds=slot * self.slot_s)

    def slot(self, time: datetime) -> int:
        slot = int((time - self.start).total_seconds() // self.slot_s)
        if not 0 <= slot < self.slots:
            span = f"{self.start:%Y-%m-%d %H:%M} to {self.time(self.slots):%Y-%m-%d %H:%M}"
            raise InputError(f"{time:%Y-%m-%d %H:%M} is outside the simulation, which runs from {span}.")
        return slot

    def ornstein_uhlenbeck(self, rng: np.random.Generator, memory_h: float, count: int = 1) -> FloatArray:
        """(slots, count): independent random processes of unit variance, with the time constant `memory_h`.

        x[k] = a x[k - 1] + sqrt(1 - a²) z[k], where a = exp(-slot / memory) and z is standard normal.
        """
        keep = np.exp(-self.slot_h / memory_h)
        shocks = rng.standard_normal((self.slots, count))
        shocks[1:] *= np.sqrt(1 - keep**2)
        return np.asarray(lfilter([1.0], [1.0, -keep], shocks, axis=0))

    def pulses(self, count: int, owner: IntArray, start: FloatArray, hours: FloatArray, kw: FloatArray) -> FloatArray:
        """(slots, count): the mean power in each slot of rectangular pulses. `start` is in slots, and not whole."""
        edges = np.zeros((self.slots + 2, count))
        for position, step in ((start, kw), (start + hours / self.slot_h, -kw)):
            whole, part = np.divmod(np.minimum(position, self.slots), 1)
            np.add.at(edges, (whole.astype(int), owner), step * (1 - part))
            np.add.at(edges, (whole.astype(int) + 1, owner), step * part)
        return edges.cumsum(axis=0)[: self.slots]
