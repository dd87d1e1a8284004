"""The search for every meter's phase at once.

Each sweep predicts every meter from the others as they are now believed to be, and updates the beliefs and the scales.
Meters on a branch confirm each other under any names, so once the beliefs have settled each branch is tested as a
whole against the rest, and turned if that fits better. The search ends when no branch wants to turn.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from phasewatch.arrays import FloatArray
from phasewatch.estimation.auto.kriging.evidence import KNOWN_GAIN, UNKNOWN_GAIN, Regression
from phasewatch.estimation.auto.kriging.labels import label_odds
from phasewatch.estimation.auto.kriging.model import Kriging, Scales
from phasewatch.estimation.auto.kriging.priors import Prior
from phasewatch.estimation.auto.orders import MATRICES, from_turns, posterior, turned
from phasewatch.estimation.auto.statistics.sample import Sample
from phasewatch.estimation.auto.tree import Links, Tree

MOST_SWEEPS = 20
ROUND = 3
"""The sweeps after which the branches are tested."""
SETTLED = 0.02
"""The mean change in a sweep of the probability of a channel's phase."""
_GROUPS_AT_ONCE = 256


@dataclass(frozen=True)
class Solution:
    links: Links
    kriging: Kriging
    dispersion: float
    """The meters' median."""
    greatest_gain: FloatArray
    """Per meter: see `Regression.greatest_gain`."""


def search(
    sample: Sample, prior: Prior, belief: FloatArray, anchor: int | None, scales: Scales | None = None
) -> Solution:
    """`belief` is (meters, 6), and must favour an order for at least a few meters."""
    scales, tree, tried = scales or Scales.guess(sample, prior), prior.tree, set[tuple[int, int]]()
    factor = np.hstack([sample.whole, sample.rhythm])
    for sweep in range(1, MOST_SWEEPS):
        kriging = Kriging(sample, prior, scales, belief)
        whitened, with_branches = kriging.precision @ factor, sweep % ROUND == 0
        order, scales = kriging.order, kriging.rescaled(whitened)
        log_odds = _test(kriging, whitened, [], anchor, with_branches).links.log_odds

        updated = from_turns(order, posterior(log_odds[: tree.meters]))
        change = np.abs(np.tensordot(updated - belief, MATRICES, 1))[sample.meter, sample.position].max(axis=1).mean()
        # Two meters that predict each other could swap their beliefs for ever, unless each keeps a little of its own.
        belief = updated if sweep < ROUND else 0.7 * updated + 0.3 * belief
        if with_branches and not _turn_branches(tree, log_odds, belief, tried) and change < SETTLED:
            break
    kriging = Kriging(sample, prior, scales, belief)
    bounds = np.cumsum([0, *(part.shape[1] for part in sample.parts)]).tolist()
    whitened = kriging.precision @ np.hstack([*sample.parts, sample.rhythm])
    return _test(kriging, whitened, [slice(*pair) for pair in pairwise(bounds)], anchor, with_branches=True)


def _test(
    kriging: Kriging, whitened: FloatArray, parts: list[slice], anchor: int | None, with_branches: bool
) -> Solution:
    sample, tree, columns = kriging.sample, kriging.prior.tree, whitened.shape[1]
    log_odds = label_odds(tree, kriging.order, sample.is_box, anchor)

    prediction = kriging.of_meters(whitened)
    regression = Regression.of(prediction, slice(None), sample.slots)
    dispersion = regression.dispersion(prediction, parts)
    variance = regression.sampling_variance * dispersion
    log_odds[: tree.meters] += regression.log_likelihood(
        variance, KNOWN_GAIN if kriging.prior.from_grid else UNKNOWN_GAIN
    )
    greatest_gain = regression.greatest_gain(variance)

    # All feeders share the daily rhythm, so it is no evidence for a branch.
    rhythm, branches = slice(columns - sample.rhythm.shape[1], columns), np.arange(tree.meters, len(tree.parent) - 1)
    for first in range(0, len(branches) * with_branches, _GROUPS_AT_ONCE):
        nodes = branches[first : first + _GROUPS_AT_ONCE]
        prediction, leaks = kriging.of_groups(tree.below[nodes], whitened)
        regression = Regression.of(prediction, slice(rhythm.start), np.full(len(nodes), sample.length))
        variance = regression.sampling_variance * regression.dispersion(prediction, parts)
        log_odds[nodes] += regression.log_likelihood(
            variance + regression.bias(prediction, leaks, rhythm), UNKNOWN_GAIN
        )
    links = Links(tree, kriging.order, log_odds)
    return Solution(links, kriging, float(np.median(dispersion)), greatest_gain)


def _turn_branches(tree: Tree, log_odds: FloatArray, belief: FloatArray, tried: set[tuple[int, int]]) -> bool:
    """Turn the beliefs of the branches that fit better so, the clearest first. Returns whether any did.

    A large branch and those next to it see the same misfit, so only one of them turns at a time.
    """
    gain, turns = log_odds.max(axis=1) - log_odds[:, 0], log_odds.argmax(axis=1)
    gain[: tree.meters] = gain[-1] = 0
    busy = np.zeros(tree.meters, dtype=bool)
    for node in np.argsort(-gain, kind="stable")[: np.sum(gain > 0.5)].tolist():
        members, turn = tree.below[node], int(turns[node])
        if not (busy & members).any() and (node, turn) not in tried:
            tried.add((node, turn))
            around = tree.below[tree.parent[node]]
            busy |= around if 4 * members.sum() > around.sum() else members
            belief[members] = turned(belief[members], turn)
    return bool(busy.any())
