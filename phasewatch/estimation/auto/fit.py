"""An area's statistics, solved: both kinds of evidence, on the grid where the data bear it out."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray, IntArray
from phasewatch.estimation.auto.confidence.marginals import by_answer, marginals
from phasewatch.estimation.auto.confidence.names import Statements
from phasewatch.estimation.auto.confidence.peers import by_peers
from phasewatch.estimation.auto.confidence.verdict import Verdict
from phasewatch.estimation.auto.diagnosis.foreign import check_places, other_supply
from phasewatch.estimation.auto.kriging.priors import grid_prior, learned_prior
from phasewatch.estimation.auto.kriging.search import Solution, doubt_together, search
from phasewatch.estimation.auto.neighbours import close_sets, follow_neighbours
from phasewatch.estimation.auto.orders import posterior
from phasewatch.estimation.auto.sections import sections
from phasewatch.estimation.auto.statistics.running import AutoStatistics
from phasewatch.estimation.auto.statistics.sample import Sample, about_the_source, activity, live_channels
from phasewatch.estimation.auto.tree import Links
from phasewatch.model.areas import Area
from phasewatch.model.channels import Layout
from phasewatch.model.wiring import ORDERS, spell

Progress = Callable[[str], None]

MOST_ASTRAY = 0.25
"""With more of the meters than this unlisted or misplaced, the grid file misleads more than it helps."""
OBJECTION = 0.05
"""If the neighbours give the model's answer for a meter worse odds than this, the model searches again."""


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
    astray: set[str]
    """The devices that follow neither their listed bus nor another meter's."""
    better_bus: dict[str, str]
    """Device -> the bus that its voltage fits better than its listed one."""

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
        return Verdict.of(area, self.statements, self.evidence, self.core, outdated, home)

    def spell(self, device: str, order: IntArray) -> str:
        """A device's phase as text, from each meter's order. Two channels on one phase are the legs of one service."""
        meters = self.meters_of[device]
        if self.sample.width[meters[0]] == 3:
            return spell(ORDERS[order[meters[0]]].tolist(), range(3))
        phases = ORDERS[order[meters], 0].tolist()
        return spell(phases if len(set(phases)) == 2 else phases[:1], self.statements.channel[meters].tolist())


def fit_area(area: Area, layout: Layout, statistics: AutoStatistics, progress: Progress) -> list[Fit]:
    """A fit for each section; none if fewer than two devices have enough readings."""
    live = live_channels(statistics, layout)
    strangers = other_supply(
        statistics, layout, live, layout.meters[area.anchor.name].columns if area.anchor else range(0)
    )
    columns = np.flatnonzero(live & ~strangers)
    if len(set(layout.owner[columns].tolist())) < 2:
        return []
    sample, foreign = (
        Sample.of(statistics, layout, columns),
        {layout.sending[k].device.name for k in layout.owner[strangers]},
    )
    fits, parts = list[Fit](), sections(sample, area.anchor)
    core = np.logical_and.reduce([members for members, _ in parts])
    for members, judged in parts:
        if len(parts) > 1:
            progress(f"estimating section {len(fits) + 1} of {len(parts)} of area {area.name}")
        fits.append(_fit(area, Statements(sample.take(members), layout), judged[members], core[members], foreign))
    return fits


def _fit(area: Area, statements: Statements, judged: BoolArray, core: BoolArray, foreign: set[str]) -> Fit:
    sample = statements.sample
    anchor = next((k for k, device in enumerate(sample.devices) if device == area.anchor and sample.is_box[k]), None)
    start, strength = _start(statements)

    solution, better_bus, astray, outsiders = _search_on_grid(area, sample, start, anchor)
    solution = solution or search(sample, learned_prior(sample), start, anchor)
    order = solution.links.order
    seeds = np.unique([np.argmax(strength * (ORDERS[order, 0] == phase)) for phase in range(3)])
    neighbours = follow_neighbours(sample, anchor, seeds, order[seeds])

    # A search can settle on a wrong answer that confirms itself. The neighbours cannot, and show the way out.
    if (belief := _with_objections(solution, neighbours)) is not None:
        solution = search(sample, solution.kriging.prior, belief, anchor, solution.kriging.scales)
    solution = doubt_together(solution, close_sets(neighbours, sample.width), anchor)
    return Fit(statements, judged, core, solution, neighbours, foreign | outsiders, astray, better_bus)


def _start(statements: Statements) -> tuple[FloatArray, FloatArray]:
    """The first beliefs, and how strong each meter's signal is. Something must tell the three phases apart."""
    sample = statements.sample
    covariance = about_the_source(sample.covariance())
    strength = np.maximum(np.add.reduceat(activity(covariance), sample.first), 0) + 1e-300
    records = statements.orders([device.recorded_phase for device in sample.devices])
    belief = np.full((len(strength), 6), 1 / 6)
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
    return belief, strength


def _search_on_grid(
    area: Area, sample: Sample, start: FloatArray, anchor: int | None
) -> tuple[Solution | None, dict[str, str], set[str], set[str]]:
    """The solution, the devices that fit another bus, those that fit none, and the foreign ones among these.

    The solution is None if the grid file is no help.
    """
    listed = np.array([device.bus is not None for device in sample.devices])
    if (network := area.network) is None or listed.mean() < 1 - MOST_ASTRAY:
        return None, {}, set(), set()
    buses = [sample.devices[k].bus or "" for k in _nearest_listed(sample, np.flatnonzero(listed))]
    prior = grid_prior(sample, network, buses)
    solution = search(sample, prior, start, anchor)
    places = check_places(solution)
    if (places.misfit | ~listed).mean() > MOST_ASTRAY:
        return None, {}, set(), set()
    moved = {k: buses[other] for k, other in places.beside.items() if buses[other] != buses[k]}
    if moved:
        belief, scales = solution.kriging.belief.copy(), solution.kriging.scales
        belief[list(moved)] = start[list(moved)]
        prior = grid_prior(sample, network, [moved.get(k, bus) for k, bus in enumerate(buses)])
        solution = search(sample, prior, belief, anchor, scales)
    astray, outsiders = (
        {sample.devices[k].name for k in np.flatnonzero(flags & listed) if k != anchor}
        for flags in (places.astray, places.outsider)
    )
    return solution, {sample.devices[k].name: bus for k, bus in moved.items() if listed[k]}, astray, outsiders


def _nearest_listed(sample: Sample, listed: IntArray) -> IntArray:
    """Per meter: itself if it has a bus, and otherwise the listed meter whose voltage differs least from its own."""
    nearest = np.arange(len(sample.devices))
    if len(unlisted := np.setdiff1d(nearest, listed)):
        covariance, channels = sample.covariance(), np.flatnonzero(np.isin(sample.meter, listed))
        distance = np.diag(covariance)[channels] - 2 * covariance[np.ix_(sample.first[unlisted], channels)]
        nearest[unlisted] = sample.meter[channels[distance.argmin(axis=1)]]
    return nearest


def _with_objections(solution: Solution, neighbours: Links) -> FloatArray | None:
    """The model's beliefs, overruled where the neighbours object to them; None if they do not."""
    order, width = solution.links.order, solution.kriging.sample.width
    # The model's answers lend the neighbours' tree its names, and are too weak to break any of its firm links.
    names = np.ones((len(order), 6))
    names[np.arange(len(order)), order] += 1 / np.sqrt(len(order))
    root = neighbours.tree.levels[0]
    names[root] = np.where(np.arange(6) == order[root, None], 1, 1e-9)
    odds = by_answer(marginals(neighbours, names), width)
    odds /= odds.max(axis=1, keepdims=True)
    if odds[np.arange(len(order)), order].min() >= OBJECTION:
        return None
    belief = solution.kriging.belief / solution.kriging.belief.max(axis=1, keepdims=True)
    return posterior(2 * np.log(np.minimum(np.maximum(belief, OBJECTION), odds) + 1e-300))
