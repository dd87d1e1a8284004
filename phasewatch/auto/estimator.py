"""`auto` over time: ordinary hours from the running statistics, and reviews of the whole window.

A review looks for wrong clocks and reconnections, which only the slots themselves can date. It starts from the
readings as stored, so its result owes nothing to earlier hours. It runs once a day, on request, after much late
data, and at once when the newest slots speak against an estimate.
"""

import zlib

from phasewatch.areas import Area
from phasewatch.arrays import FloatArray, IntArray
from phasewatch.auto import clocks, moves
from phasewatch.auto.corrections import Corrected, Corrections
from phasewatch.auto.fit import Fit, fit_area
from phasewatch.auto.report import Report
from phasewatch.auto.statistics import AutoStatistics
from phasewatch.auto.traces import read_series
from phasewatch.layout import Layout
from phasewatch.results import Outcome
from phasewatch.settings import DAY_S, Settings
from phasewatch.window import Window, fill, slide

TAIL_S = DAY_S
"""The newest slots, which every hour looks at."""
MOVE_RECENT_S = 12 * 3600
MOST_ROUNDS = 6


class AutoEstimator:
    def __init__(self, area: Area, layout: Layout, settings: Settings) -> None:
        self.area, self.layout, self.settings = area, layout, settings
        self.statistics = AutoStatistics(len(layout.channels), settings)
        self.corrections = Corrections()

    def arrays(self) -> dict[str, FloatArray]:
        return self.statistics.arrays()

    @property
    def notes(self) -> str:
        """The state that is not arrays."""
        return self.corrections.model_dump_json()

    @notes.setter
    def notes(self, text: str) -> None:
        self.corrections = Corrections.model_validate_json(text)

    def start(self, window: Window) -> Outcome:
        return self._review(window, self._refit(window, Corrections()))

    def advance(self, old: Window, new: Window, changed: IntArray, thorough: bool) -> Outcome:
        slide(self.statistics, self._corrected(old), self._corrected(new), self.corrections.touched(changed))
        fits = fit_area(self.area, self.layout, self.statistics)
        tail = self.settings.slots(TAIL_S)
        if not (thorough or len(changed) > tail or self._day(old.stop) != self._day(new.stop)):
            doubts = self._doubts(new, fits)
            if all(doubt.max() < moves.ALARM for doubt in doubts):
                return self._report(new, fits, doubts)
        return self._review(new, fits if self.corrections == Corrections() else self._refit(new, Corrections()))

    def _review(self, window: Window, fits: list[Fit]) -> Outcome:
        """`fits` are those of the uncorrected readings."""
        cleaner, settings = self.statistics.cleaner, self.settings
        if fits:
            series = read_series(window, window.first, cleaner, cleaner.recent)
            farthest = settings.slots(clocks.FARTHEST_S)
            if shifts := [shift for fit in fits for shift in clocks.find_shifts(fit, series, farthest)]:
                fits = self._refit(window, Corrections(shifts=tuple(shifts)))
        for _ in range(MOST_ROUNDS if fits else 0):
            series = read_series(self._corrected(window), window.first, cleaner, self._move_recent)
            found = tuple(move for fit in fits for move in moves.find_moves(fit, series, settings.slot_s))
            if not found:
                break
            fits = self._refit(
                window, Corrections(shifts=self.corrections.shifts, moves=self.corrections.moves + found)
            )
        return self._report(window, fits, self._doubts(window, fits))

    @property
    def _move_recent(self) -> int:
        return max(self.statistics.cleaner.recent, self.settings.slots(MOVE_RECENT_S))

    def _refit(self, window: Window, corrections: Corrections) -> list[Fit]:
        self.corrections, self.statistics = corrections, AutoStatistics(len(self.layout.channels), self.settings)
        fill(self.statistics, self._corrected(window))
        return fit_area(self.area, self.layout, self.statistics)

    def _doubts(self, window: Window, fits: list[Fit]) -> list[FloatArray]:
        first = window.stop - self.settings.slots(TAIL_S)
        series = read_series(self._corrected(window), first, self.statistics.cleaner, self._move_recent)
        return [moves.recent_doubt(fit, series, self.settings.slot_s) for fit in fits]

    def _report(self, window: Window, fits: list[Fit], doubts: list[FloatArray]) -> Outcome:
        report = Report(self.area, self.layout, self.settings, self.statistics, self.corrections)
        return report.outcome(window.stop, fits, doubts)

    def _corrected(self, window: Window) -> Window:
        return Window(
            Corrected(window.archive, self.layout, self.corrections), window.channels, window.stop, window.length
        )

    def _day(self, slot: int) -> int:
        """Each area's day turns at its own hour, which spreads the reviews."""
        return (slot * self.settings.slot_s + zlib.crc32(self.area.name.encode())) // DAY_S
