"""Evidence that is only the search's own guess, come back through meters that took it up.

Doubtful meters follow their neighbours, and then seem to confirm them. With few slots and much noise, an area can
talk itself into the pattern of its noise that way.
"""

from dataclasses import replace

import numpy as np

from phasewatch.arrays import FloatArray, IntArray
from phasewatch.estimation.auto.algebra import times
from phasewatch.estimation.auto.kriging import Kriging

FIRMNESS = 10
COMMON_MOVEMENTS = 3
# The model is fitted with the believed phases. With more doubt than it can bear, it is fitted to guesses, and
# log-odds beyond the first few are divided by one plus so many times the surplus.
FOG_DIVISOR, PLAIN_LOG_ODDS = 5.0, 2.0
_NEGLIGIBLE = 1e-3


def for_groups(kriging: Kriging) -> Kriging:
    """The model for testing groups.

    Doubtful meters take no side, so none can vouch for the group that it follows. And the area's largest balanced
    movements are taken out: when the sun shines, every feeder tilts towards the phase that has its PV.
    """
    weight = np.linalg.norm(kriging.phasors, axis=1, keepdims=True) ** FIRMNESS
    common = kriging.common_movements(COMMON_MOVEMENTS)
    sample = replace(kriging.sample, covariance=kriging.sample.covariance - common @ common.T)
    return Kriging(sample, kriging.prior, kriging.scales, kriging.places, kriging.phasors * weight)


class Echo:
    def __init__(self, kriging: Kriging) -> None:
        self._firm = np.linalg.norm(kriging.phasors, axis=1)
        doubt = 1 - self._firm**2
        consumers = doubt[~kriging.sample.of_box]
        self._divisor = 1 + FOG_DIVISOR * max(
            consumers.sum() / max(len(consumers), 1) - kriging.prior.bearable_doubt, 0
        )
        self._reaction = _reaction(kriging, doubt / 2)

    def of_meters(self, members: IntArray, log_likelihood: FloatArray) -> FloatArray:
        """The log-odds of each option against the best, without the echo."""
        # Two phases' unit vectors differ by 1.5 along either of them.
        echo = 1.5 * np.sum(self._reaction[members] * self._firm[members], axis=1, keepdims=True)
        return self.dimmed(np.minimum(log_likelihood - log_likelihood.max(axis=1, keepdims=True) + echo, 0))

    def dimmed(self, log_odds: FloatArray) -> FloatArray:
        beyond = np.minimum(log_odds + PLAIN_LOG_ODDS, 0)
        return log_odds - beyond + beyond / self._divisor


def _reaction(kriging: Kriging, pliancy: FloatArray) -> FloatArray:
    """Per channel: how much of its belief returns as evidence. This is Onsager's term, as in message passing.

    Two channels' noises correlate by chance. Each takes that for evidence in proportion to the unbalance that they
    share and that no other meter shows.
    """
    sample, soft, size = kriging.sample, np.flatnonzero(pliancy > _NEGLIGIBLE), len(pliancy)
    weights = kriging.unbalanced[:, None, :] * kriging.axes
    explained = times(weights[soft], kriging.precision).reshape(len(soft), 2 * size)
    shared = kriging.unbalanced[soft] - times(explained, weights.reshape(size, -1).T) / 2
    precision = np.diag(kriging.precision)
    coupling = np.minimum.outer(sample.slots[soft], sample.slots) * np.outer(precision[soft], precision) * shared**2
    coupling[sample.meter[soft, None] == sample.meter] = 0
    return pliancy[soft] @ coupling
