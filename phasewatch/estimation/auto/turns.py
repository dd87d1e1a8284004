"""Turning a box or a group as a whole: the evidence for it, against the trust in the boxes' labels."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import betaln

from phasewatch.arrays import BoolArray, FloatArray, IntArray
from phasewatch.estimation.auto.odds import posterior
from phasewatch.estimation.auto.sample import Sample
from phasewatch.model.wiring import ORDERS

# The share of miswired boxes is Beta distributed: 8 % at first, and then as the area's other boxes turn out.
MISWIRED = (0.25, 3.0)
# The anchor was chosen or installed to be the reference. Its labels get these log-odds on top.
ANCHOR_CARE = 4.0
TURN_LOG_ODDS = 1.0
# Two turns whose places correlate more than this would each be judged on the state before the other.
RELATED = 0.3


@dataclass(frozen=True)
class Turns:
    inside: BoolArray
    """(turns, channels)."""
    log_odds: FloatArray
    """(turns, 6): for each of `ORDERS`, against leaving things as they are."""

    @classmethod
    def weigh(cls, sample: Sample, phase: IntArray, inside: BoolArray, log_likelihood: FloatArray) -> Self:
        boxes = np.flatnonzero(sample.is_box)
        against_label = np.logical_or.reduceat(ORDERS[:, phase] != sample.label, sample.first, axis=1)[:, boxes] * 1.0
        change, turned = (against_label - against_label[0]).T, inside[:, sample.first[boxes]]
        miswired = against_label[0].sum() + turned @ change
        trust = betaln(MISWIRED[0] + miswired, MISWIRED[1] + len(boxes) - miswired) - miswired * np.log(len(ORDERS) - 1)
        log_odds = log_likelihood + trust - ANCHOR_CARE * (turned & (boxes == sample.anchor)) @ change
        return cls(inside, log_odds - log_odds[:, :1])

    def choose(self, unbalanced: FloatArray, done: set[bytes]) -> list[tuple[BoolArray, IntArray]]:
        """The turns worth making now, as (channels, order). `done` keeps the search from going in circles."""
        chosen: list[tuple[BoolArray, IntArray]] = []
        best = self.log_odds.max(axis=1)
        for k in np.argsort(-best, kind="stable")[: np.sum(best > TURN_LOG_ODDS)]:
            members, order = self.inside[k], ORDERS[self.log_odds[k].argmax()]
            key = members.tobytes() + order.tobytes()
            if key not in done and not any(_related(members, other, unbalanced) for other, _ in chosen):
                chosen.append((members, order))
                done.add(key)
        return chosen

    def safety(self, sample: Sample, phase: IntArray) -> FloatArray:
        """(turns, channels): the probability that a turn leaves a channel's meter as it is."""
        probability = posterior(self.log_odds)
        kept = np.logical_and.reduceat(ORDERS[:, phase] == phase, sample.first, axis=1)[:, sample.meter]
        return np.asarray(probability @ kept)


def _related(one: BoolArray, other: BoolArray, unbalanced: FloatArray) -> bool:
    with_one = one @ unbalanced
    return bool(
        (one & other).any() or (with_one @ other) ** 2 > RELATED**2 * (with_one @ one) * (other @ unbalanced @ other)
    )
