"""From solved cohorts to an outcome: a row per device, and the findings."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from phasewatch.estimation.auto.cohorts import LEAST_SLOTS
from phasewatch.estimation.auto.corrections import Corrections
from phasewatch.estimation.auto.findings import data_findings, row_findings
from phasewatch.estimation.auto.fit import Fit
from phasewatch.estimation.auto.reasons import why_uncertain
from phasewatch.estimation.auto.statistics import AutoStatistics
from phasewatch.estimation.auto.verdict import CONFIRMED, Verdict
from phasewatch.model.areas import Area
from phasewatch.model.channels import Layout
from phasewatch.model.devices import Device
from phasewatch.model.naming import with_pinned_names
from phasewatch.model.readings import slot_time
from phasewatch.model.results import Estimate, Outcome, Status, anchor_row, no_data
from phasewatch.model.wiring import spell
from phasewatch.settings import Settings


@dataclass(frozen=True)
class Report:
    area: Area
    layout: Layout
    settings: Settings
    statistics: AutoStatistics
    corrections: Corrections
    move_odds: Mapping[str, float]
    """By device: the odds of a move that has raised no alarm."""

    def outcome(self, stop: int, fits: list[Fit]) -> Outcome:
        solved = {row.device: row for fit in fits for row in self._rows(fit)}
        rows = [solved.get(device.name) or self._unsolved(device) for device in self.area.devices]
        rows = with_pinned_names(self.area, rows)
        findings = data_findings(self.area, self.layout, self.settings, self.statistics, self.corrections)
        for device, row in zip(self.area.devices, rows, strict=True):
            findings += row_findings(device, row)

        notes: dict[str, list[str]] = defaultdict(list)
        for finding in findings:
            notes[finding.device].append(finding.message)
        rows = [row.noting(notes[row.device]) if row.device in notes else row for row in rows]
        return Outcome(self.area.name, slot_time(stop, self.settings.slot_s), tuple(rows), tuple(findings))

    def _rows(self, fit: Fit) -> Iterator[Estimate]:
        sample, solution, verdict = fit.cohort.sample, fit.solution, Verdict.of(fit, self.move_odds)
        probabilities, bounds = verdict.probability.tolist(), [*sample.first.tolist(), len(sample.meter)]
        slots = np.maximum.reduceat(self.statistics.used[fit.cohort.columns], sample.first).astype(int).tolist()
        phases, labels = solution.names[solution.phase].tolist(), sample.label.tolist()

        for k in np.flatnonzero(fit.judged).tolist():
            device, channels = fit.cohort.meters[k].device, slice(bounds[k], bounds[k + 1])
            where = device.name, self.area.name, self.area.zones[device.name]
            if k == sample.anchor:
                yield anchor_row(*where, slots[k])
            elif fit.other_supply[k] or fit.other_loads[k]:
                yield Estimate(*where, "", None, "foreign", slots[k], "")
            else:
                status: Status = "confirmed" if probabilities[k] >= CONFIRMED else "uncertain"
                reason = why_uncertain(fit, verdict, k, self.settings) if status == "uncertain" else ""
                row = Estimate(
                    *where, spell(phases[channels], labels[channels]), probabilities[k], status, slots[k], reason
                )
                misplaced = fit.on_grid and device.bus and solution.moved[channels.start]
                yield row.noting(["its voltage fits another place better than its listed bus"]) if misplaced else row

    def _unsolved(self, device: Device) -> Estimate:
        where = device.name, self.area.name, self.area.zones[device.name]
        slots = int(self.statistics.used[self.layout.meters[device.name].columns].max(initial=0))
        if not slots:
            return no_data(*where)
        if device == self.area.anchor:
            return anchor_row(*where, slots)
        if not self.area.boxes:
            return no_data(*where, "the area has no box to name the phases")
        return no_data(*where, f"needs at least {LEAST_SLOTS} readings at the same times as a box")
