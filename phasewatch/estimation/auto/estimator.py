"""`auto` over time: ordinary hours from the running statistics, and reviews of the whole window.

A review looks for wrong clocks and reconnections, which only the slots themselves can date. It starts from the
readings as stored, so its result owes nothing to earlier hours. It runs regularly, on request, after much late
data, and at once when the newest slots speak against an estimate.
"""

import zlib
from dataclasses import replace

from pydantic import BaseModel

from phasewatch.arrays import FloatArray, IntArray
from phasewatch.estimation.auto.clocks import by_the_boxes, cured, find_shifts
from phasewatch.estimation.auto.corrections import Corrected, Corrections
from phasewatch.estimation.auto.fit import Fit, fit_area
from phasewatch.estimation.auto.moves import ALARM, Scan, scan_area
from phasewatch.estimation.auto.report import Report
from phasewatch.estimation.auto.statistics import AutoStatistics
from phasewatch.estimation.auto.traces import Series, read_series
from phasewatch.estimation.window import Window, fill, slide
from phasewatch.model.areas import Area
from phasewatch.model.channels import Layout
from phasewatch.model.results import Outcome
from phasewatch.settings import DAY_S, Settings

TAIL_S = DAY_S
"""The newest slots, which every hour looks at."""
REVIEWS_PER_WINDOW = 30
"""At most one a day. A longer window is reviewed less often, so its cost for each hour stays the same."""
# One move can hide or feign its neighbour's, so a review corrects the clearest and looks again.
MOVE_ROUNDS = 6
_NEGLIGIBLE_ODDS = 1e-5


class _Notes(BaseModel):
    """What the last review found."""

    corrections: Corrections = Corrections()
    move_odds: dict[str, float] = {}


class AutoEstimator:
    def __init__(self, area: Area, layout: Layout, settings: Settings) -> None:
        self.area, self.layout, self.settings = area, layout, settings
        self.statistics = self._empty()
        self._notes = _Notes()

    def arrays(self) -> dict[str, FloatArray]:
        return self.statistics.arrays()

    @property
    def notes(self) -> str:
        return self._notes.model_dump_json()

    @notes.setter
    def notes(self, text: str) -> None:
        self._notes = _Notes.model_validate_json(text)

    def start(self, window: Window) -> Outcome:
        return self._review(window, self._refit(window, Corrections()))

    def advance(self, old: Window, new: Window, changed: IntArray, thorough: bool) -> Outcome:
        corrections, tail = self._notes.corrections, self.settings.slots(TAIL_S)
        due = thorough or len(changed) > tail or self._period(old.stop) != self._period(new.stop)
        if due and corrections != Corrections():
            return self.start(new)
        slide(self.statistics, self._corrected(old), self._corrected(new), corrections.touched(changed))
        fits = fit_area(self.area, self.layout, self.statistics)
        if not due:
            series = self._series(new, new.stop - tail)
            scans = scan_area(fits, series, self.settings, nominate=False)
            if all(scan.dissent.max() < ALARM for scan in scans):
                reviewed = self._notes.move_odds
                newest = {name: odds for name, odds in _odds(fits, scans).items() if odds > reviewed.get(name, 0)}
                return self._report(new, fits, reviewed | newest)
        return self._review(new, fits) if corrections == Corrections() else self.start(new)

    def _review(self, window: Window, fits: list[Fit]) -> Outcome:
        """`fits` are those of the uncorrected readings."""
        series = self._series(window, window.first)
        if shifts := tuple(shift for fit in fits for shift in find_shifts(fit, series, self.settings)):
            tried, uncorrected = shifts, fits
            fits = self._refit(window, Corrections(shifts=tried))
            if (shifts := by_the_boxes(cured(tried, uncorrected, fits), self.layout)) != tried:
                fits = self._refit(window, Corrections(shifts=shifts))
            series = self._series(window, window.first)
        scans = scan_area(fits, series, self.settings, nominate=True)
        # Cutting a meter's past leaves its neighbours with fewer witnesses there, which can look like a move of theirs.
        nominees = {name for scan in scans for name in scan.nominees}
        for _ in range(MOVE_ROUNDS):
            found = {move.device: move for scan in reversed(scans) for move in scan.moves(nominees)}
            if not found:
                break
            corrections = Corrections(shifts=shifts, moves=(*self._notes.corrections.moves, *found.values()))
            fits = self._refit(window, corrections)
            scans = scan_area(fits, self._series(window, window.first), self.settings, nominate=True)
        self._notes.move_odds = _odds(fits, scans)
        return self._report(window, fits, self._notes.move_odds)

    def _refit(self, window: Window, corrections: Corrections) -> list[Fit]:
        self._notes.corrections = corrections
        self.statistics = self._empty()
        fill(self.statistics, self._corrected(window))
        return fit_area(self.area, self.layout, self.statistics)

    def _empty(self) -> AutoStatistics:
        anchor = self.layout.meters[self.area.anchor.name].columns if self.area.anchor else range(0)
        return AutoStatistics(len(self.layout.channels), anchor, self.settings)

    def _series(self, window: Window, first: int) -> Series:
        return read_series(self._corrected(window), first, self.settings)

    def _report(self, window: Window, fits: list[Fit], move_odds: dict[str, float]) -> Outcome:
        report = Report(self.area, self.layout, self.settings, self.statistics, self._notes.corrections, move_odds)
        return report.outcome(window.stop, fits)

    def _corrected(self, window: Window) -> Window:
        return replace(window, archive=Corrected(window.archive, self.layout, self._notes.corrections))

    def _period(self, slot: int) -> int:
        """Each area's periods turn at its own hour, which spreads the reviews."""
        length_s = max(DAY_S, self.settings.window_s // REVIEWS_PER_WINDOW)
        return (slot * self.settings.slot_s + zlib.crc32(self.area.name.encode())) // length_s


def _odds(fits: list[Fit], scans: list[Scan]) -> dict[str, float]:
    """From each fit's first scan. A second one knows less, and would only add noise."""
    return {
        meter.device.name: odds
        for fit, scan in zip(fits, scans, strict=False)
        for meter, odds in zip(fit.cohort.meters, scan.odds.tolist(), strict=True)
        if odds > _NEGLIGIBLE_ODDS
    }
