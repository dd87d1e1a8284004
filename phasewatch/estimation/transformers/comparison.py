"""Comparing an area's meters with the summary of one other area."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from phasewatch.arrays import BoolArray, FloatArray, IntArray
from phasewatch.estimation.transformers.pair import Pair
from phasewatch.estimation.transformers.regression import unit
from phasewatch.estimation.transformers.steps import FEWEST_STEPS
from phasewatch.estimation.transformers.summary import SummarisedArea, Summary, fixed_anchor
from phasewatch.model.results import PHASES
from phasewatch.model.wiring import spell
from phasewatch.settings import DAY_S

RECENT_S = 7 * DAY_S
"""The newest slots are also compared on their own, so that a switching shows before it fills the window."""
FEWEST_ON_LINE = 3
SAME_LINE = 0.5
"""Meters share a line that the other area's references lack if their residuals correlate at least this well."""


@dataclass(frozen=True)
class Match:
    """A device that follows another area better than its own."""

    device: str
    area: str
    sure: bool
    phase: str
    """Under that area's names; empty if it is not known."""
    misfit: float
    """ln(the variance that the area leaves unexplained), by which the areas that match one device are ranked."""
    line: str
    """The same for the devices whose voltages move together beyond what the area explains: the first one's name."""


def compare(own: SummarisedArea, other: Summary, slot_s: int, neighbour: bool) -> tuple[list[Match], list[Match]]:
    """The matches over all slots that both areas have, and those over the newest of them."""
    both = own.summary, other
    stop = min(summary.stop for summary in both)
    slots = np.arange(max(summary.stop - len(summary.references) for summary in both), stop)
    for summary in both:
        slots = slots[np.isfinite(summary.references[slots - summary.stop, 0])]

    def matches(span: IntArray) -> list[Match]:
        if len(span) < FEWEST_STEPS:
            return []
        return _matches(own, other.area, Pair(own, other, span, slot_s, neighbour))

    recent = slots[slots >= stop - RECENT_S // slot_s]
    return matches(slots), matches(recent) if len(slots) >= 1.5 * len(recent) else []


def _matches(own: SummarisedArea, area: str, pair: Pair) -> list[Match]:
    steps = own.steps
    suspects = {steps.devices[k] for k in np.flatnonzero(pair.suspects())} - {fixed_anchor(steps.area)}
    if not suspects:
        return []
    channels = np.flatnonzero([device in suspects for device in steps.devices])
    series, regressors, sides = pair.series(channels), pair.regressor_of[channels], pair.sides
    evidence = pair.evidence(series, regressors, sides.own, sides.other | sides.moved)
    columns = defaultdict(list)
    for column, channel in enumerate(channels):
        columns[steps.devices[channel].name].append(column)

    def devices(flagged: BoolArray) -> set[str]:
        return {name for name, its in columns.items() if flagged[its].mean() > 0.5}

    foreign = devices(pair.foreign(evidence, series, regressors))
    leaning = foreign | devices(pair.doubtful(evidence))
    in_moved_cluster = devices(np.isin(regressors, np.flatnonzero(sides.moved)))
    matched = {name: its for name, its in columns.items() if name in leaning or name in in_moved_cluster}
    if not matched:
        return []

    unexplained = evidence.regression.fit(evidence.shared | sides.other)
    line_of, misfit = _lines(unexplained.residuals, matched), np.log(unexplained.variance())

    @cache
    def is_switched(line: str) -> bool:
        """The meters on one line have one transformer. Their majority decides, or else their mean voltage."""
        members = [name for name in matched if line_of[name] == line]
        if 2 * len(foreign.intersection(members)) >= len(members):
            return True
        its = [column for name in members for column in matched[name]]
        return len(members) >= FEWEST_ON_LINE and pair.line_is_foreign(channels[its])

    # If most of an area follows another, only a meter at its transformer can tell which part is the area itself.
    decidable = 2 * len(matched) < len(set(steps.devices)) or own.busbar_is_metered or bool(fixed_anchor(steps.area))
    # A meter far down a switched feeder may show its phase only through the cluster that it is part of.
    direct, by_cluster = pair.phases(series, sides.other), pair.phases(series, sides.other | sides.moved)
    phases = [first or second for first, second in zip(direct, by_cluster, strict=True)]
    return [
        Match(
            device=name,
            area=area,
            sure=decidable and name in leaning and is_switched(line_of[name]),
            phase=_device_phase([phases[k] for k in its], steps.terminals[channels[its]].tolist()),
            misfit=float(misfit[its].mean()),
            line=line_of[name],
        )
        for name, its in matched.items()
    ]


def _lines(residuals: FloatArray, columns: Mapping[str, list[int]]) -> dict[str, str]:
    """Device -> the first of the devices to which a chain of correlated residuals joins it."""
    shapes = unit(residuals[:, [column for its in columns.values() for column in its]])
    owner = np.repeat(np.arange(len(columns)), [len(its) for its in columns.values()])
    one, other = np.nonzero(np.abs(shapes.T @ shapes) > SAME_LINE)
    joined = csr_array((np.ones(len(one)), (owner[one], owner[other])), shape=(len(columns), len(columns)))
    first: dict[int, str] = {}
    labels = connected_components(joined, directed=False)[1].tolist()
    return {name: first.setdefault(label, name) for name, label in zip(columns, labels, strict=True)}


def _device_phase(phases: list[str], terminals: list[int]) -> str:
    """A device's phase or order from those of its channels; empty unless they settle it.

    >>> _device_phase(["B"], [0]), _device_phase(["B", "", "A"], [0, 1, 2]), _device_phase(["B", "B", "A"], [0, 1, 2])
    ('B', 'BCA', '')
    """
    if len(set(phases)) == 1:
        return phases[0]
    known = {terminal: PHASES.index(phase) for phase, terminal in zip(phases, terminals, strict=True) if phase}
    return spell(list(known.values()), list(known)) if len(set(known.values())) == len(known) > 1 else ""
