"""The few homes whose check on site would confirm the most other meters."""

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray, IntArray
from phasewatch.estimation.auto.confidence.marginals import CONFIRMED, by_answer, combined, marginals
from phasewatch.estimation.auto.confidence.names import CHECK_ERROR
from phasewatch.estimation.auto.confidence.verdict import Verdict
from phasewatch.estimation.auto.orders import alike, posterior
from phasewatch.estimation.auto.tree import Links
from phasewatch.model.wiring import ORDERS

MOST_CHECKS = 5
_MOST_CANDIDATES = 16
"""For each kind of evidence."""


def next_checks(
    evidence: list[Links], verdict: Verdict, width: IntArray, visitable: BoolArray, counted: BoolArray
) -> dict[int, int]:
    """Meter -> the other `counted` meters that its check would confirm, the best check first.

    Each check is tried as if it found the likeliest phase, after the ones before it.
    """
    meters, same = np.arange(len(width)), alike(width)
    known, settled = verdict.known, (verdict.probability >= CONFIRMED) | ~counted
    candidates = np.unique(np.concatenate([_candidates(links, width, visitable & ~settled) for links in evidence]))
    likeliest, chosen = verdict.order, dict[int, int]()
    while len(candidates) and len(chosen) < MOST_CHECKS:
        trials = np.repeat(known[None], len(candidates), axis=0)
        trials[meters[: len(candidates)], candidates] *= np.where(
            same[candidates, likeliest[candidates]], 1, CHECK_ERROR
        )
        outcomes = combined([by_answer(marginals(links, trials), width) for links in evidence], width)
        gained = (outcomes.max(axis=2) >= CONFIRMED) & ~settled
        gained &= ~verdict.contested | verdict.contested[candidates, None]  # Only a check there rules out the rival.
        others = gained.sum(axis=1) - gained[meters[: len(candidates)], candidates]
        best = int(others.argmax())
        if not others[best]:
            break
        chosen[int(candidates[best])] = int(others[best])
        known, settled, likeliest = trials[best], settled | gained[best], outcomes[best].argmax(axis=1)
        candidates = candidates[~settled[candidates]]
    return chosen


def _candidates(links: Links, width: IntArray, wanted: BoolArray) -> IntArray:
    """For each phase of each set of meters that firm links join, the meter that is tied most firmly to its top."""
    tree, turns = links.tree, posterior(links.log_odds)
    phase = np.where(width == 3, 3, ORDERS[links.order, 0])
    # The doubt of a link for a meter on A, B or C, and for a three-phase meter.
    doubt: FloatArray = 1 - turns @ np.column_stack([np.arange(3) == ORDERS, np.eye(6)[0]])
    top, path = np.tile(np.arange(len(doubt))[:, None], 4), np.zeros_like(doubt)
    for nodes in tree.levels[1:]:
        firm, above = doubt[nodes] < 1 - CONFIRMED, tree.parent[nodes]
        top[nodes], path[nodes] = np.where(firm, top[above], top[nodes]), firm * (path[above] + doubt[nodes])
    meters = np.flatnonzero(wanted)
    meters = meters[np.argsort(path[meters, phase[meters]], kind="stable")]
    _, firmest, counts = np.unique(
        4 * top[meters, phase[meters]] + phase[meters], return_index=True, return_counts=True
    )
    worthwhile = np.flatnonzero((counts > 1) | (width[meters[firmest]] == 3))
    return np.asarray(meters[firmest[worthwhile[np.argsort(-counts[worthwhile], kind="stable")]]][:_MOST_CANDIDATES])
