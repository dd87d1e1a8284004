"""The evidence by which `auto` decides each device's phase. The area's statistics are solved again to get it."""

from typing import Literal

import numpy as np
from threadpoolctl import threadpool_limits

from phasewatch.arrays import FloatArray
from phasewatch.estimation.auto.confidence.marginals import CONFIRMED
from phasewatch.estimation.auto.confidence.names import Source
from phasewatch.estimation.auto.confidence.verdict import Verdict
from phasewatch.estimation.auto.estimator import AutoEstimator
from phasewatch.estimation.auto.fit import Fit, fit_area
from phasewatch.estimation.auto.orders import alike, posterior, to_turns
from phasewatch.estimation.auto.tree import Links
from phasewatch.estimation.tracker import Tracker
from phasewatch.model.wiring import ORDERS
from phasewatch.views.base import View
from phasewatch.views.survey import Survey

Kind = Literal["model", "neighbour", "records"]
_KINDS: tuple[Kind, ...] = ("model", "neighbour", "records")
"""In the order of `Verdict.opinions`."""


class WeakestLink(View):
    """On the way from the device to whatever gives the names, the link that is most likely to be wrong."""

    probability: float
    """That it holds, by the voltages alone."""
    meters: int
    """How many meters hang on it together."""
    device: str | None
    """The meter at which it is, unless it joins a whole group."""


class Opinion(View):
    kind: Kind
    """`model`: the prediction from all other meters. `neighbour`: the most alike one. `records`: similar homes'."""
    probabilities: dict[str, float]
    """By phase, or by order for three channels. The other devices' checks on site are included."""
    weakest_link: WeakestLink | None


class Evidence(View):
    phase: str
    """What the opinions and the device's own check give together."""
    opinions: list[Opinion]
    contested: bool = False
    """Whether a second solution of the model gives another phase, which keeps this one from being confirmed."""
    neighbour: str | None
    """The most alike meter, through which this one is tied to the others."""
    named_by: Source
    reference: str | None
    """The device that defines A, B and C, if a single one does."""
    needed: float = CONFIRMED
    """The probability from which a phase is confirmed."""


class AreaEvidence:
    """Making it solves the area, which can take seconds. Each device's evidence is then quick to get."""

    def __init__(self, survey: Survey, state: bytes | None = None) -> None:
        """`state` is the tracker's that gave the estimates. Without one that fits, the window is reviewed again."""
        checked_s = {device.name: device.checked_s or 0 for device in survey.area.devices}
        moved = {f.device for f in survey.findings if f.time and checked_s.get(f.device, 0) < f.time.timestamp()}
        # A device may fit this area well enough, and another one better.
        foreign = {name for name, row in survey.estimates.items() if row.status == "foreign"}
        self._sections: dict[str, tuple[Fit, Verdict]] = {}
        home = None
        for fit in _solve(survey, state):
            verdict = fit.verdict(survey.area, moved, home)
            if verdict.names.source == "home":
                home = _name(fit, verdict.names.reference)
            judged = (name for name, meters in fit.meters_of.items() if fit.judged[meters[0]])
            self._sections |= {
                name: (fit, verdict) for name in judged if name not in fit.foreign and name not in foreign
            }

    def of(self, device: str) -> Evidence | None:
        """None for a device that is foreign or has too few readings, and under a published method."""
        return _evidence(*self._sections[device], device) if device in self._sections else None


def _solve(survey: Survey, state: bytes | None) -> list[Fit]:
    if survey.settings.method != "auto" or not len(survey.slots):
        return []
    tracker = Tracker(survey.area, survey.settings, survey.readings.channels, state)
    if tracker.estimator is None:
        tracker.advance(survey.readings, int(survey.slots[-1]) + 1)
    assert isinstance(tracker.estimator, AutoEstimator)
    with threadpool_limits(1, "blas"):
        return fit_area(survey.area, tracker.layout, tracker.estimator.statistics, tracker.progress)


def _evidence(fit: Fit, verdict: Verdict, device: str) -> Evidence:
    meter, reference = min(fit.meters_of[device], key=verdict.probability.__getitem__), verdict.names.reference
    links = {"model": fit.solution.links, "neighbour": fit.neighbours}
    opinions = [
        Opinion(
            kind=kind,
            probabilities=_by_answer(fit, verdict, device, meter, opinion[meter]),
            weakest_link=_weakest_link(fit, links[kind], meter, reference) if kind in links else None,
        )
        for kind, opinion in zip(_KINDS, verdict.opinions, strict=False)
    ]
    return Evidence(
        phase=fit.spell(device, verdict.order),
        opinions=opinions,
        contested=bool(verdict.contested[meter]),
        neighbour=_name(fit, int(fit.neighbours.tree.parent[meter])),
        named_by=verdict.names.source,
        reference=_name(fit, reference),
    )


def _by_answer(fit: Fit, verdict: Verdict, device: str, meter: int, by_order: FloatArray) -> dict[str, float]:
    answers, orders = {}, verdict.order.copy()
    for order in range(len(ORDERS)):
        orders[meter] = order
        answers[fit.spell(device, orders)] = round(float(by_order[order]), 5)
    return dict(sorted(answers.items()))


def _weakest_link(fit: Fit, links: Links, meter: int, reference: int | None) -> WeakestLink | None:
    """Without a reference, the way leads to the root of the tree."""
    below = links.tree.below
    on_the_way = (
        below[:, meter] & (links.tree.parent >= 0) if reference is None else below[:, meter] ^ below[:, reference]
    )
    if not len(nodes := np.flatnonzero(on_the_way)):
        return None
    order = links.order[[meter]]
    harmless_turns = to_turns(order, alike(fit.sample.width[[meter]])[0, order].astype(np.float64))[0]
    holds = posterior(links.log_odds[nodes]) @ harmless_turns
    node = int(nodes[holds.argmin()])
    return WeakestLink(probability=round(float(holds.min()), 5), meters=int(below[node].sum()), device=_name(fit, node))


def _name(fit: Fit, node: int | None) -> str | None:
    """None for a node that is no meter."""
    return fit.sample.devices[node].name if node is not None and 0 <= node < len(fit.sample.devices) else None
