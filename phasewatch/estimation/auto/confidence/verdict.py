"""Named phases with a probability, from both kinds of evidence and from all that names them."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray, IntArray
from phasewatch.estimation.auto.confidence.marginals import CONFIRMED, FAVOURED, by_answer, combined, marginals
from phasewatch.estimation.auto.confidence.names import CHECK_ERROR, Names, Statements
from phasewatch.estimation.auto.confidence.peers import by_peers
from phasewatch.estimation.auto.orders import alike, best_turn, posterior, turned
from phasewatch.estimation.auto.tree import Links
from phasewatch.model.areas import Area
from phasewatch.model.results import PHASES


@dataclass(frozen=True)
class Verdict:
    """Every array is per meter."""

    names: Names
    known: FloatArray
    """(meters, 6): the likelihood of each order from the names and the checks."""
    opinions: list[FloatArray]
    """For each kind of evidence, (meters, 6): the probability of each answer, without the meter's own check."""
    order: IntArray
    probability: FloatArray
    disputed: BoolArray
    """Its check on site contradicts the phase that is confirmed without that check."""
    doubted: BoolArray
    """Its check on site counts, but the rest of the evidence favours another answer."""
    contested: BoolArray
    """The model's rival solution favours another answer."""

    @classmethod
    def of(
        cls,
        area: Area,
        statements: Statements,
        evidence: list[Links],
        rival: Links | None,
        core: BoolArray,
        outdated: Collection[str],
        home: str | None,
    ) -> Self:
        """`outdated` devices were reconnected, perhaps after their check.

        If a three-phase home must give the names, it is `home`, or else one of the `core` that all sections share.
        """
        sample = statements.sample
        judge = _Judge(statements, evidence, core)
        checks = statements.orders([None if d.name in outdated else d.checked_phase for d in sample.devices])
        names = judge.pinned(area, judge.names(area, checks, home))

        # A check that the voltages rule out, alone or with the other checks, is a finding and no evidence.
        disputed = np.zeros(len(checks), dtype=bool)
        if (checks >= 0).any():
            disputed = judge.contradicts(judge.weigh(names.likelihood), checks)
            checked = statements.likelihood(np.where(disputed, -1, checks), CHECK_ERROR)
            disputed |= judge.contradicts(judge.weigh(names.likelihood, checked), checks)
        checks = np.where(disputed, -1, checks)
        checked = statements.likelihood(checks, CHECK_ERROR)
        known, opinions = names.likelihood * checked, judge.opinions(names.likelihood, checked)
        if names.by_peers is not None:
            opinions.append(by_answer(posterior(np.log(names.by_peers * names.likelihood)), sample.width))
        of_rival = judge.favoured_by(rival, known, opinions[1:])
        # The rival lost, so its vote only adds doubt. Many homes go into the peers' answer, so it gets a second vote.
        further = (1 - FAVOURED) * of_rival + (names.by_peers is not None and opinions[-1] > 0.5)
        unchecked = combined(opinions, sample.width, further)
        doubted = (checks >= 0) & (unchecked.max(axis=1) > FAVOURED) & ~judge.agree(unchecked.argmax(axis=1), checks)
        # A meter's own check comes last. In a kind of evidence that has no say, it would outvote one that has.
        # Nor does it break a tie against a kind that is sure.
        opposed = np.logical_or.reduce([judge.contradicts(opinion, checks) for opinion in opinions[: len(evidence)]])
        own = np.where(opposed[:, None], 1, checked)
        probability = by_answer(posterior(np.log(unchecked * own + 1e-300)), sample.width)
        order = probability.argmax(axis=1)
        contested = of_rival.any(axis=1) & ~of_rival[np.arange(len(order)), order]
        return cls(names, known, opinions, order, probability.max(axis=1), disputed, doubted | opposed, contested)


@dataclass(frozen=True)
class _Judge:
    statements: Statements
    evidence: list[Links]
    core: BoolArray

    def opinions(self, known: FloatArray, checked: FloatArray | float = 1) -> list[FloatArray]:
        """`checked` is the likelihood from the checks. Each counts for all meters but its own."""
        without_own = (marginals(links, known * checked) / checked for links in self.evidence)
        return [by_answer(posterior(np.log(each + 1e-300)), self.statements.sample.width) for each in without_own]

    def weigh(self, known: FloatArray, checked: FloatArray | float = 1) -> FloatArray:
        return combined(self.opinions(known, checked), self.statements.sample.width)

    def favoured_by(self, rival: Links | None, known: FloatArray, others: list[FloatArray]) -> BoolArray:
        """(meters, 6): the answers that a rival solution favours, even when the `others`' objections to it count."""
        width = self.statements.sample.width
        if rival is None:
            return np.zeros((len(width), 6), dtype=bool)
        return combined([by_answer(marginals(rival, known), width), *others], width) > FAVOURED

    def agree(self, order: IntArray, stated: IntArray) -> BoolArray:
        return np.asarray(alike(self.statements.sample.width)[np.arange(len(order)), order, stated] & (stated >= 0))

    def contradicts(self, probability: FloatArray, stated: IntArray) -> BoolArray:
        sure = probability.max(axis=1) >= CONFIRMED
        return np.asarray(sure & (stated >= 0) & ~self.agree(probability.argmax(axis=1), stated))

    def names(self, area: Area, checks: IntArray, home: str | None) -> Names:
        statements, sample, order = self.statements, self.statements.sample, self.evidence[0].order
        labels = statements.orders([PHASES if device == area.anchor else None for device in sample.devices])
        if (labels >= 0).any():
            return Names("anchor", statements.defining(labels), int(labels.argmax()))
        records = statements.orders([d.recorded_phase or PHASES * (d.kind == "box") for d in sample.devices])
        if (records >= 0).any() or (checks >= 0).any():
            return replace(self.from_records(records), by_peers=by_peers(sample, records))
        if (eligible := (sample.width == 3) & self.core).any():
            usual = eligible & (order == np.bincount(order[eligible]).argmax())
            reference = next((k for k, device in enumerate(sample.devices) if device.name == home), int(usual.argmax()))
            return Names("home", statements.defining(np.where(np.arange(len(order)) == reference, 0, -1)), reference)
        return Names("nothing", np.ones((len(order), 6)))

    def from_records(self, records: IntArray) -> Names:
        return Names("records", self.statements.weighed(records, self.evidence[0].order))

    def pinned(self, area: Area, names: Names) -> Names:
        """Keep the names of the pinned phases. They are no evidence, unless nothing else confirms any meter."""
        pins = self.statements.orders([area.pinned.get(device.name) for device in self.statements.sample.devices])
        if (pins < 0).all() or (names.source == "anchor" and area.anchor and area.anchor.anchor):
            return names
        probability = self.weigh(names.likelihood)
        sure = (probability.max(axis=1) >= CONFIRMED) & (pins >= 0)
        if names.reference is not None:
            sure[names.reference] = False
        if not sure.any():
            return self.from_records(pins)
        turn = best_turn(probability.argmax(axis=1)[sure], pins[sure], self.statements.sample.width[sure])
        return Names(names.source, turned(names.likelihood, turn), names.reference) if turn else names
