"""Moving running statistics from one window of readings to the next, at the cost of what changed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from phasewatch.arrays import FloatArray, IntArray
from phasewatch.model.readings import Archive, VoltArray

_CHUNK_VALUES = 1 << 20


class Statistics(Protocol):
    """A sum over slots. A slot's term depends on `reach` = (back, ahead) slots around it, and on nothing else."""

    reach: tuple[int, int]

    def update(self, volts: VoltArray, rows: slice, first: int) -> None:
        """Add `rows` of `volts`, which begin at slot `first`."""

    def revert(self, volts: VoltArray, rows: slice, first: int) -> None: ...

    def arrays(self) -> dict[str, FloatArray]: ...


@dataclass(frozen=True)
class Window:
    """The `length` slots before `stop`. What an archive holds from `stop` on has not happened yet."""

    archive: Archive
    channels: Sequence[str]
    stop: int
    length: int

    @property
    def first(self) -> int:
        return self.stop - self.length

    def read(self, first: int, stop: int) -> VoltArray:
        volts = self.archive.read(self.channels, first, stop)
        volts[max(self.stop - first, 0) :] = np.nan
        return volts

    def pieces(self, slots: IntArray, reach: tuple[int, int]) -> Iterator[tuple[int, VoltArray, slice]]:
        """Those of the ascending `slots` that are in the window, in runs of bounded size.

        Each run is its first slot, its readings with `reach` around them, and its own rows among those.
        """
        back, ahead = reach
        slots = slots[(slots >= self.first) & (slots < self.stop)]
        most = max(_CHUNK_VALUES // max(len(self.channels), 1), back + ahead)
        for run in np.split(slots, np.flatnonzero(np.diff(slots) > 1) + 1):
            for offset in range(0, len(run), most):
                first, count = int(run[offset]), min(most, len(run) - offset)
                volts = self.read(first - back, first + count + ahead)
                # Empty slots add nothing, and a young area's window is mostly those.
                filled = np.flatnonzero(~np.isnan(volts).all(axis=1))
                if len(filled):
                    skipped = min(max(int(filled[0]) - back - ahead, 0), count)
                    if skipped < count:
                        yield first + skipped, volts[skipped:], slice(back, back + count - skipped)


def fill(statistics: Statistics, window: Window) -> None:
    """Add a whole window."""
    for first, volts, rows in window.pieces(np.arange(window.first, window.stop), statistics.reach):
        statistics.update(volts, rows, first)


def slide(statistics: Statistics, old: Window, new: Window, changed: IntArray) -> None:
    """Turn the statistics of `old` into those of `new`. Their archives differ at most in the slots `changed`."""
    back, ahead = statistics.reach
    front = np.arange(min(old.stop, new.stop), max(old.stop, new.stop))
    touched = np.union1d(changed, front)
    rear = np.arange(min(old.first, new.first), max(old.first, new.first))
    dirty = np.union1d(rear, touched[:, None] + np.arange(-ahead, back + 1))
    for first, volts, rows in old.pieces(dirty, statistics.reach):
        statistics.revert(volts, rows, first)
    for first, volts, rows in new.pieces(dirty, statistics.reach):
        statistics.update(volts, rows, first)
