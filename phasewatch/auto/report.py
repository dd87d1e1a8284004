"""From solved cohorts to a row per device, with its reason in words."""

from dataclasses import dataclass

import numpy as np

from phasewatch.areas import Area
from phasewatch.arrays import FloatArray
from phasewatch.auto.cohorts import LEAST_SLOTS
from phasewatch.auto.corrections import Corrections
from phasewatch.auto.findings import data_findings, row_findings
from phasewatch.auto.fit import Fit
from phasewatch.auto.statistics import AutoStatistics
from phasewatch.devices import Device
from phasewatch.layout import Layout
from phasewatch.readings import slot_time
from phasewatch.results import PHASES, Estimate, Outcome, Status, no_data
from phasewatch.settings import DAY_S, Settings
from phasewatch.wiring import ORDERS

CONFIRMED = 0.998
MOST_CERTAIN = 0.9999
"""No model deserves more."""
RECENT_MOVE = 1e-5
"""The probability of a move at the very slot from which the newest evidence dissents."""


@dataclass(frozen=True)
class Report:
    area: Area
    layout: Layout
    settings: Settings
    statistics: AutoStatistics
    corrections: Corrections

    def outcome(self, stop: int, fits: list[Fit], doubts: list[FloatArray]) -> Outcome:
        """`doubts` are each fit's `moves.recent_doubt`."""
        solved = {row.device: row for fit, doubt in zip(fits, doubts, strict=True) for row in self._rows(fit, doubt)}
        findings = data_findings(self.area, self.layout, self.settings, self.statistics, self.corrections)
        rows = [solved.get(device.name) or self._unsolved(device) for device in self.area.devices]
        for device, row in zip(self.area.devices, rows, strict=True):
            findings += row_findings(device, row)

        notes: dict[str, list[str]] = {}
        for finding in findings:
            notes.setdefault(finding.device, []).append(finding.message)
        rows = [row.noting(notes[row.device]) if row.device in notes else row for row in rows]
        return Outcome(self.area.name, slot_time(stop, self.settings.slot_s), tuple(rows), tuple(findings))

    def _rows(self, fit: Fit, doubt: FloatArray) -> list[Estimate]:
        sample, solution = fit.cohort.sample, fit.solution
        own, tied = solution.own[sample.first], solution.tied[sample.first]
        unmoved = 1 / (1 + RECENT_MOVE * np.expm1(np.minimum(doubt, 30)))
        probability = np.minimum(np.floor(1e4 * np.minimum(own, tied) * unmoved + 1e-6) / 1e4, MOST_CERTAIN)
        slots = np.maximum.reduceat(self.statistics.used[fit.cohort.columns], sample.first)
        phases, labels = solution.names[solution.phase].tolist(), sample.label.tolist()

        rows = []
        for k in np.flatnonzero(fit.judged).tolist():
            name, channels = fit.cohort.meters[k].device.name, slice(sample.first[k], sample.first[k] + sample.width[k])
            phase, sure, reason = _spell(phases[channels], labels[channels]), float(probability[k]), ""
            status: Status = "confirmed" if sure >= CONFIRMED else "uncertain"
            if fit.foreign[k]:
                rows.append(
                    Estimate(name, self.area.name, self.area.zones[name], "", None, "foreign", int(slots[k]), "")
                )
                continue
            if k == sample.anchor:
                sure, status, reason = 1.0, "confirmed", "defines A, B and C"
            elif status == "uncertain" and unmoved[k] < min(own[k], tied[k]):
                reason = "the newest readings point to another phase; the next hours will show if it was reconnected"
            elif status == "uncertain":
                reason = self._weak_link(fit, k) if tied[k] < CONFIRMED else self._weak_signal(sure, slots[k])
            elif fit.on_grid and solution.moved[channels.start] and fit.cohort.meters[k].device.bus:
                reason = "its voltage fits another place in the grid better than its listed bus"
            rows.append(
                Estimate(name, self.area.name, self.area.zones[name], phase, sure, status, int(slots[k]), reason)
            )
        return rows

    def _weak_signal(self, probability: float, slots: float) -> str:
        """Log-odds grow about in step with the slots."""
        so_far = max(np.log(2 * probability / (1 - probability) + 1e-9), 0.1)
        needed = slots * np.log(2 * CONFIRMED / (1 - CONFIRMED)) / so_far
        if needed <= self.settings.window:
            days = int(np.ceil((needed - slots) * self.settings.slot_s / DAY_S))
            return f"needs more readings: about {days} more day{'s' * (days != 1)}"
        more = "more days may help, and so would" if slots < 0.7 * self.settings.window else "it would take"
        return f"the phases differ too little here for this meter's noise; {more} a box nearby or a better meter"

    def _weak_link(self, fit: Fit, meter: int) -> str:
        sample, solution = fit.cohort.sample, fit.solution
        group = np.unique(sample.meter[solution.turns.inside[solution.weakest[sample.first[meter]]]])
        if solution.own[sample.first[meter]] < solution.tied[sample.first[meter]]:
            return self._weak_signal(float(solution.own[sample.first[meter]]), sample.slots[sample.first[meter]])
        if self.area.anchor and sample.anchor is None and len(group) == len(sample.is_box):
            return f"the anchor {self.area.anchor.name} has no readings to compare with; bring it back, or mark another"
        if boxes := [fit.cohort.meters[k].device.name for k in group if sample.is_box[k]]:
            return (
                f"rests on the labels of {', '.join(boxes[:3])}, not yet verified; needs more days or a check on site"
            )
        return (
            f"one of {len(group)} meters that agree with each other but are only weakly tied to a box; "
            "a box on this feeder would settle it"
        )

    def _unsolved(self, device: Device) -> Estimate:
        name, zone = device.name, self.area.zones[device.name]
        slots = int(self.statistics.used[self.layout.meters[name].columns].max(initial=0))
        if not slots:
            return no_data(name, self.area.name, zone)
        if device == self.area.anchor:
            return Estimate(name, self.area.name, zone, PHASES, 1.0, "confirmed", slots, "defines A, B and C")
        if not self.area.boxes:
            return no_data(name, self.area.name, zone, "the area has no box to name the phases")
        return no_data(name, self.area.name, zone, f"needs at least {LEAST_SLOTS} readings at the same times as a box")


def _spell(phases: list[int], labels: list[int]) -> str:
    """One live channel is one phase, whatever the channel is called. Two give away the third."""
    if len(phases) == 2:
        phases = ORDERS[(ORDERS[:, labels] == phases).all(axis=1).argmax()].tolist()
    return "".join(PHASES[phase] for phase in phases)
