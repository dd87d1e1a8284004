"""An area's statistics, solved: both kinds of evidence, on the grid where the data bear it out."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray, IntArray
from phasewatch.estimation.auto.confidence.names import Statements
from phasewatch.estimation.auto.confidence.peers import by_peers
from phasewatch.estimation.auto.confidence.verdict import Verdict
from phasewatch.estimation.auto.diagnosis.foreign import other_supply
from phasewatch.estimation.auto.kriging.search import Solution, doubt_together
from phasewatch.estimation.auto.neighbours import close_sets, follow_neighbours
from phasewatch.estimation.auto.orders import posterior
from phasewatch.estimation.auto.placement import Misplaced, search_in_place
from phasewatch.estimation.auto.restart import fits_better, search_again
from phasewatch.estimation.auto.sections import sections
from phasewatch.estimation.auto.statistics.running import AutoStatistics
from phasewatch.estimation.auto.statistics.sample import Sample, about_the_source, activity, live_channels
from phasewatch.estimation.auto.tree import Links
from phasewatch.model.areas import Area
from phasewatch.model.channels import Layout
from phasewatch.model.wiring import ORDERS, spell

Progress = Callable[[str], None]


@dataclass(frozen=True)
class Fit:
    statements: Statements
    judged: BoolArray
    """Per meter: whether it gets its answer from this section."""
    core: BoolArray
    """Per meter: whether it is in every section."""
    solution: Solution
    neighbours: Links
    foreign: set[str]
    misplaced: Misplaced
    rival: Links | None = None
    """Another solution of the model, which nothing rules out."""
    ambiguous: bool = False
    """Whether a second search ended elsewhere than the first."""

    @property
    def sample(self) -> Sample:
        return self.statements.sample

    @property
    def evidence(self) -> list[Links]:
        return [self.solution.links, self.neighbours]

    @cached_property
    def meters_of(self) -> dict[str, list[int]]:
        """Device -> its meters in the sample."""
        meters: dict[str, list[int]] = {}
        for k, device in enumerate(self.sample.devices):
            meters.setdefault(device.name, []).append(k)
        return meters

    def verdict(self, area: Area, outdated: Collection[str] = (), home: str | None = None) -> Verdict:
        return Verdict.of(area, self.statements, self.evidence, self.rival, self.core, outdated, home)

    def spell(self, device: str, order: IntArray) -> str:
        """A device's phase as text, from each meter's order. Two channels on one phase are the legs of one service."""
        meters = self.meters_of[device]
        if self.sample.width[meters[0]] == 3:
            return spell(ORDERS[order[meters[0]]].tolist(), range(3))
        phases = ORDERS[order[meters], 0].tolist()
        return spell(phases if len(set(phases)) == 2 else phases[:1], self.statements.channel[meters].tolist())


def fit_area(
    area: Area, layout: Layout, statistics: AutoStatistics, progress: Progress, twice: bool = True
) -> list[Fit]:
    """A fit for each section; none if fewer than two devices have enough readings. `twice` adds a second search."""
    live = live_channels(statistics, layout)
    strangers = other_supply(
        statistics, layout, live, layout.meters[area.anchor.name].columns if area.anchor else range(0)
    )
    columns = np.flatnonzero(live & ~strangers)
    if len(set(layout.owner[columns].tolist())) < 2:
        return []
    sample = Sample.of(statistics, layout, columns)
    foreign = {layout.sending[k].device.name for k in layout.owner[strangers]}
    fits, parts = list[Fit](), sections(sample, area.anchor)
    core = np.logical_and.reduce([members for members, _ in parts])
    for members, judged in parts:
        if len(parts) > 1:
            progress(f"estimating section {len(fits) + 1} of {len(parts)} of area {area.name}")
        fit = _fit(area, Statements(sample.take(members), layout), judged[members], core[members], twice)
        fits.append(replace(fit, foreign=fit.foreign | foreign))
    return fits


def _fit(area: Area, statements: Statements, judged: BoolArray, core: BoolArray, twice: bool) -> Fit:
    sample = statements.sample
    anchor = next((k for k, device in enumerate(sample.devices) if device == area.anchor and sample.is_box[k]), None)
    start, strength, is_informed = _start(statements)
    first, misplaced = search_in_place(sample, area.network, start, anchor)
    order = first.links.order
    seeds = np.unique([np.argmax(strength * (ORDERS[order, 0] == phase)) for phase in range(3)])
    neighbours = follow_neighbours(sample, anchor, seeds, order[seeds])

    def fit_of(solution: Solution) -> Fit:
        solution = doubt_together(solution, close_sets(neighbours, sample.width), anchor)
        return Fit(statements, judged, core, solution, neighbours, set(misplaced.outsiders), misplaced)

    if is_informed or not twice or (second := search_again(first, neighbours, anchor)) is None:
        return fit_of(first)
    best, rival = (second, first) if fits_better(second, first) else (first, second)
    fit = fit_of(best)
    if any(device.checked_phase for device in sample.devices):  # A check on site can decide between the two.
        disputes = {each.verdict(area).disputed.sum(): each for each in (fit, fit_of(rival))}
        if len(disputes) > 1:
            return replace(disputes[min(disputes)], ambiguous=True)
    return replace(fit, rival=rival.links, ambiguous=True)


def _start(statements: Statements) -> tuple[FloatArray, FloatArray, bool]:
    """The first beliefs, each meter's strength of signal, and whether the beliefs come from the peers' records.

    Something must tell the three phases apart. The peers also check the search's answer, so they spare a second one.
    """
    sample = statements.sample
    covariance = about_the_source(sample.covariance())
    strength = np.maximum(np.add.reduceat(activity(covariance), sample.first), 0) + 1e-300
    records = statements.orders([device.recorded_phase for device in sample.devices])
    belief, peers = np.full((len(strength), 6), 1 / 6), None
    if sample.is_box.any():
        belief[sample.is_box] = np.eye(6)[0]
    elif (sample.width == 3).any():
        belief[np.argmax(strength * (sample.width == 3))] = np.eye(6)[0]
    elif len(set(records[records >= 0].tolist())) > 1:
        peers, own = by_peers(sample, records), statements.weighed(records, np.maximum(records, 0))
        belief = posterior(np.log(own if peers is None else peers))
    else:  # The strongest meter, and the one that moves most against it.
        strongest = strength.argmax()
        belief[[strongest, covariance[strongest].argmin()]] = np.eye(6)[[0, -1]]
    return belief, strength, peers is not None
