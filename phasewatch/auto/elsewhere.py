"""Would a single-phase meter be better explained at another place? Grid files put some homes at the wrong bus."""

from dataclasses import dataclass

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray, IntArray
from phasewatch.auto.evidence import Evidence
from phasewatch.auto.kriging import DIRECTIONS, Kriging
from phasewatch.auto.odds import log_sum_exp, posterior

WRONG_BUS = 0.03
"""The probability that a listed bus is wrong."""
MOST_PLACES = 48
# A meter is moved on these log-odds, if that also explains this share of the unbalance there. With very good meters
# the place next door often fits a little better, which says nothing against the file.
MOVE_LOG_ODDS = 3.0
MOVE_SHARE = 0.1


@dataclass(frozen=True)
class Elsewhere:
    belief: FloatArray
    """(channels, 3): the phases' probabilities, allowing for a wrong bus."""
    better: BoolArray
    """Whether the channel should be moved."""
    place: IntArray
    phase: IntArray


def elsewhere(kriging: Kriging, channels: IntArray, evidence: Evidence, placed: BoolArray) -> Elsewhere:
    """Try `channels` at an even spread of the area's places. `evidence` is theirs where they are now."""
    count = len(kriging.prior.unbalanced)
    places = np.unique(np.linspace(0, count - 1, min(count, MOST_PLACES)).round().astype(np.int64))
    here = evidence.energy.min(axis=1) / np.diag(kriging.precision)[channels]
    there = np.maximum(_residuals(kriging, channels, places), here[:, None, None] / 100)

    wrong = np.where(placed, WRONG_BUS, 1 - WRONG_BUS)[:, None]
    log_ratios = -evidence.slots[:, None, None] / 2 * np.log(there / here[:, None, None])
    odds_there = log_sum_exp(log_ratios) + np.log(wrong / (1 - wrong) / len(places))
    odds_here = evidence.log_likelihood - evidence.log_likelihood.max(axis=1, keepdims=True)

    phase, best = np.divmod(there.reshape(len(channels), -1).argmin(axis=1), len(places))
    unbalance = kriging.scales.unbalanced * np.diag(kriging.prior.unbalanced)
    at_stake = np.maximum(unbalance[places[best]], unbalance[kriging.places[channels]])
    worthwhile = (here - there.min(axis=(1, 2)) > MOVE_SHARE * at_stake) | ~placed
    better = (odds_there.max(axis=1) > MOVE_LOG_ODDS) & worthwhile
    return Elsewhere(posterior(np.logaddexp(odds_here, odds_there)), better, places[best], phase)


def _residuals(kriging: Kriging, channels: IntArray, places: IntArray) -> FloatArray:
    """(channels, 3, places): the variance left if a channel were on that phase at that place."""
    prior, scales, covariance = kriging.prior, kriging.scales, kriging.sample.covariance
    balanced = np.tensordot(scales.balanced, prior.balanced[:, :, places], 1)[kriging.places]
    unbalanced = scales.unbalanced * prior.unbalanced[:, places][kriging.places] + scales.supply_unbalance
    kernel = balanced[:, None, :] + (kriging.phasors @ DIRECTIONS.T)[:, :, None] * unbalanced[:, None, :]

    # These predictions use every channel. Adding back `own` times a channel's residual takes that channel out.
    weights = kriging.precision @ kernel.reshape(len(kernel), -1) + kriging.supply[:, None]
    with_channels = covariance @ weights
    own = weights[channels] / np.diag(kriging.precision)[channels, None]
    with_residual = np.diag(kriging.mixed)[channels, None] - kriging.mixed[channels] @ weights
    residuals = (
        np.diag(covariance)[channels, None]
        - 2 * with_channels[channels]
        + np.sum(weights * with_channels, axis=0)
        + own * (2 * with_residual + own * np.diag(kriging.spread)[channels, None])
    )
    return np.asarray(residuals.reshape(len(channels), 3, len(places)))
