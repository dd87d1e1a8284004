"""The probability of each meter's order, from the firmness of all links and from what is known of some meters.

Each node of the tree needs some turn to bring its meters to their true names. A node's turn is its parent's, unless the
link between them is wrong. That is a Markov chain on a tree with six states, which the sum-product algorithm solves
exactly. So doubt about a branch reaches all its meters, and a check of one home reaches all that are tied to it.
"""

from collections.abc import Sequence

import numpy as np

from phasewatch.arrays import FloatArray, IntArray
from phasewatch.estimation.auto.orders import INVERSE, TURNED, alike, from_turns, posterior, to_turns
from phasewatch.estimation.auto.tree import Links

CONFIRMED = 0.998
MOST_CERTAIN = 0.9999
"""No evidence deserves more."""
FAVOURED = 0.8
"""While some kind of evidence gives an answer this probability, no other answer is confirmed."""
_LEAST_MESSAGE = 1e-5
"""However many records on a branch agree, they could all be wrong together."""


def marginals(links: Links, known: FloatArray) -> FloatArray:
    """`known` and the result are (..., meters, 6): the likelihood of each order, and its probability."""
    tree = links.tree
    transition = posterior(links.log_odds)[:, TURNED[:, INVERSE].T]  # (node, its parent's turn, its own)
    upward = np.zeros((len(tree.parent), *known.shape[:-2], 6))
    upward[: tree.meters] = np.moveaxis(np.log(to_turns(links.order, known)), -2, 0)
    upward = upward.reshape(len(upward), -1, 6)

    messages = np.zeros_like(upward)
    for nodes in tree.levels[:0:-1]:
        messages[nodes] = np.log(np.maximum(posterior(upward[nodes]) @ transition[nodes].mT, _LEAST_MESSAGE))
        np.add.at(upward, tree.parent[nodes], messages[nodes])
    for nodes in tree.levels[1:]:
        upward[nodes] += np.log(posterior(upward[tree.parent[nodes]] - messages[nodes]) @ transition[nodes] + 1e-300)
    return from_turns(links.order, posterior(upward[: tree.meters]).swapaxes(0, 1).reshape(known.shape))


def by_answer(probability: FloatArray, width: IntArray) -> FloatArray:
    """For each order, the probability of the answer that it stands for. Two orders give a home each phase."""
    return np.asarray((alike(width) @ probability[..., None])[..., 0])


def combined(opinions: Sequence[FloatArray], width: IntArray, further: FloatArray | float = 0) -> FloatArray:
    """One probability of each answer from those of several kinds of evidence.

    They rest on the same readings, so they are not multiplied. Each answer keeps the strongest objection that any
    kind has to it, and so the surest kind decides. But where a kind favours another answer, or another answer has
    `further` votes, the probabilities are added up as votes instead.
    """
    stacked = np.array(opinions)
    kept = np.maximum(stacked / stacked.max(axis=-1, keepdims=True), (1 - MOST_CERTAIN) / 2).min(axis=0)
    votes = stacked.sum(axis=0) + further
    heard = (stacked > FAVOURED).any(axis=0) | np.greater(further, 0)
    chosen = alike(width)[np.arange(len(width)), kept.argmax(axis=-1)]
    odds = np.where((heard & ~chosen).any(axis=-1, keepdims=True), votes, kept)
    return np.asarray(odds / (odds / alike(width).sum(axis=2)).sum(axis=-1, keepdims=True))
