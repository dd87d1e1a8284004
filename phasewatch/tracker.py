"""One area's estimate, kept up to date as its readings arrive. `identify` and `serve` both run this."""

import hashlib
import io
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from phasewatch import __version__, published
from phasewatch.areas import Area
from phasewatch.arrays import IntArray
from phasewatch.layout import Layout
from phasewatch.readings import Archive, slot_time
from phasewatch.results import Outcome
from phasewatch.settings import DAY_S, Settings
from phasewatch.window import Window, fill, slide

MARGIN_S = 3 * DAY_S
"""How far before its window a tracker may read. Keep readings at least this much longer than the window."""


@dataclass(frozen=True)
class Changes:
    """How an archive differs from the one that the last `advance` saw."""

    slots: IntArray
    """Every slot in which a reading was added, altered or deleted."""
    before: Archive
    """The archive as it was."""


class Tracker:
    """The outcome depends on the readings alone, not on the steps by which the tracker got to them."""

    def __init__(self, area: Area, settings: Settings, channels: Iterable[str], state: bytes | None = None) -> None:
        """`channels` are those that have ever had a reading.

        `state` comes from `dump`. It is a cache: if it is damaged, or was made by another version or for another area,
        settings or channels, the next `advance` reads the whole window instead.
        """
        self.area, self.settings, self.layout = area, settings, Layout(area, channels)
        self._method = "s3-j1" if settings.method == "auto" else settings.method
        self._metric = self._fresh()
        self._stop: int | None = None
        if state:
            self._restore(state)

    def advance(self, archive: Archive, stop: int, changes: Changes | None = None, thorough: bool = False) -> Outcome:
        """Estimate from the window that ends before slot `stop`. Without `changes`, the whole window is read.

        Set `thorough` when someone waits for the answer: work that is otherwise done once a day is done now.
        """
        window = Window(archive, self.layout.channels, stop, self.settings.window)
        if changes and self._stop is not None and abs(stop - self._stop) < window.length // 2:
            old = Window(changes.before, window.channels, self._stop, window.length)
            slide(self._metric, old, window, changes.slots)
        else:
            self._metric = self._fresh()
            fill(self._metric, window)
        self._stop = stop
        rows = published.estimates(self._method, self.area, self._metric)
        return Outcome(self.area.name, slot_time(stop, self.settings.slot_s), tuple(rows), ())

    def dump(self) -> bytes:
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, key=self._key(), stop=self._stop or 0, **self._metric.arrays())
        return buffer.getvalue()

    def _fresh(self) -> published.Metric:
        return published.Metric(self._method[3:], self.area, self.layout, self.settings)

    def _key(self) -> str:
        made_for = (__version__, self.area.fingerprint, self.settings, self.layout.channels)
        return hashlib.sha256(repr(made_for).encode()).hexdigest()

    def _restore(self, state: bytes) -> None:
        try:
            with np.load(io.BytesIO(state)) as saved:
                if saved["key"] == self._key():
                    for name, array in self._metric.arrays().items():
                        array[...] = saved[name]
                    self._stop = int(saved["stop"])
        except (zipfile.BadZipFile, ValueError, KeyError, OSError, EOFError):
            self._stop = None
