"""Means over clock-aligned slots. Slot `k` starts `k * slot_s` seconds after the Unix epoch."""

from collections.abc import Sequence
from typing import NamedTuple

DECIMALS = 3


class Reading(NamedTuple):
    start_s: int
    """Unix time."""
    step_s: int
    volts: tuple[float | None, ...]


class Means:
    """Sums samples until their slot is over. A slot without a sample gives no reading, and none is given twice.

    >>> means = Means(slot_s=900, channels=1)
    >>> means.add(905, [230.0]), means.add(1700, [231.0]), means.close(1799), means.close(1800)
    (True, True, [], [Reading(start_s=900, step_s=900, volts=(230.5,))])
    """

    def __init__(self, slot_s: int, channels: int) -> None:
        self._slot_s, self._channels = slot_s, channels
        self._open: dict[int, list[list[float]]] = {}
        self._closed_until_s = 0

    def add(self, time_s: float, volts: Sequence[float | None]) -> bool:
        """False if the sample is too late: its slot has been given."""
        if time_s < self._closed_until_s:
            return False
        start_s = int(time_s // self._slot_s) * self._slot_s
        for channel, value in enumerate(volts):
            if value is not None:
                self._open.setdefault(start_s, [[] for _ in range(self._channels)])[channel].append(value)
        return True

    def close(self, now_s: float) -> list[Reading]:
        """The readings of the slots that have ended, oldest first."""
        readings = []
        for start_s in sorted(start_s for start_s in self._open if start_s + self._slot_s <= now_s):
            means = (round(sum(v) / len(v), DECIMALS) if v else None for v in self._open.pop(start_s))
            readings.append(Reading(start_s, self._slot_s, tuple(means)))
            self._closed_until_s = start_s + self._slot_s
        return readings
