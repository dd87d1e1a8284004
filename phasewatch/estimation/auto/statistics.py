"""What `auto` keeps of a window: pairwise variances in two bands, and a few counts per channel."""

import numpy as np

from phasewatch.arrays import FloatArray
from phasewatch.estimation.auto.cleaning import Cleaner, fast_part, repeating
from phasewatch.estimation.auto.differences import Differences
from phasewatch.estimation.auto.timing import SHAPES, supply_shapes
from phasewatch.estimation.moments import Moments
from phasewatch.model.readings import VoltArray, possible
from phasewatch.settings import Settings

FROZEN_S = 12 * 3600
"""A meter that repeats one value for this long is reported."""
_COUNTS = ("used", "stuck", "frozen", "impossible")


class AutoStatistics:
    """Both bands have one channel more than the area. It is a constant, and so gives each channel's own variance."""

    def __init__(self, channels: int, anchor: range, settings: Settings) -> None:
        self.anchor = np.array(anchor, dtype=np.int64)
        """Its columns."""
        self.slot_s, self.cleaner = settings.slot_s, Cleaner(settings)
        self._frozen = max(2 * self.cleaner.run, settings.slots(FROZEN_S))
        self.reach = (max(self.cleaner.run + self.cleaner.recent, self._frozen), self.cleaner.run + 1)
        self.level, self.fast = Differences(channels + 1), Differences(channels + 1)
        self.timing = Moments(channels + SHAPES, SHAPES)
        self._counts = np.zeros((len(_COUNTS), channels))
        self.used, self.stuck, self.frozen, self.impossible = self._counts
        """Per channel, the slots: that count; left out as repeats; deep in such a run; with no voltage's value."""

    def update(self, volts: VoltArray, rows: slice) -> None:
        """Add `rows`. The other rows of `volts` are their context, as far as `reach` says."""
        level, fast, shapes, counts = self._features(volts, rows)
        self.level.update(level)
        self.fast.update(fast)
        self.timing.update(np.column_stack([level[:, :-1], shapes]), shapes)
        self._counts += counts

    def revert(self, volts: VoltArray, rows: slice) -> None:
        level, fast, shapes, counts = self._features(volts, rows)
        self.level.revert(level)
        self.fast.revert(fast)
        self.timing.revert(np.column_stack([level[:, :-1], shapes]), shapes)
        self._counts -= counts

    def arrays(self) -> dict[str, FloatArray]:
        bands = {"level": self.level.sums, "fast": self.fast.sums}
        sums = {f"{band}{k}": row for band, sums in bands.items() for k, row in enumerate(sums)}
        return sums | self.timing.arrays() | {"counts": self._counts}

    def _features(self, volts: VoltArray, rows: slice) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        cleaned = self.cleaner.clean(volts)
        level = np.column_stack([cleaned.deviation, -cleaned.supply])
        frozen = (
            repeating(np.where(cleaned.stuck, volts, np.nan), self._frozen) if cleaned.stuck.any() else cleaned.stuck
        )
        # When most of the area has no voltage, a zero is an outage and no meter's fault.
        good = possible(volts[rows])
        bad = ~good & ~np.isnan(volts[rows])
        bad &= (volts[rows] != 0) | np.isfinite(cleaned.supply[rows, None])
        counts = [np.isfinite(cleaned.deviation[rows]), cleaned.stuck[rows], frozen[rows], bad]
        at_anchor = cleaned.supply + np.rint(cleaned.deviation[:, self.anchor].sum(axis=1) / 3)
        fast, shapes = fast_part(level, self.cleaner.recent), supply_shapes(at_anchor)
        return level[rows], fast[rows], shapes[rows], np.sum(counts, axis=1, dtype=np.float64)
