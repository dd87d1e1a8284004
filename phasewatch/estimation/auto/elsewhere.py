"""Would a meter be better explained at another place? Grid files put some homes at the wrong bus."""

from dataclasses import dataclass

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray, IntArray
from phasewatch.estimation.auto.algebra import times
from phasewatch.estimation.auto.evidence import Evidence, meter_options
from phasewatch.estimation.auto.kriging import DIRECTIONS, Kriging
from phasewatch.estimation.auto.odds import log_sum_exp, posterior

WRONG_BUS = 0.03
"""The probability that a listed bus is wrong."""
MOST_PLACES = 48
# A meter is moved on these log-odds, if that also explains this share of the unbalance there. With very good meters
# the place next door often fits a little better, which says nothing against the file.
MOVE_LOG_ODDS = 3.0
MOVE_SHARE = 0.1


@dataclass(frozen=True)
class Whereabouts:
    """Per meter."""

    probability: FloatArray
    """(meters, options), allowing for a wrong bus."""
    better: BoolArray
    """Whether it should be moved, to `place`, with `phases`."""
    place: IntArray
    phases: IntArray


class Elsewhere:
    """Every channel tried on every phase, at an even spread of the area's places."""

    def __init__(self, kriging: Kriging) -> None:
        self._kriging, count = kriging, len(kriging.prior.unbalanced)
        self._places = np.unique(np.linspace(0, count - 1, min(count, MOST_PLACES)).round().astype(np.int64))
        self._residuals = _residuals(kriging, self._places)

    def weigh(self, members: IntArray, evidence: Evidence, placed: BoolArray) -> Whereabouts:
        """`members` is (meters, width), and `evidence` is theirs where they are now."""
        kriging, options, width = self._kriging, meter_options(self._kriging, members), members.shape[1]
        scale = np.diag(kriging.precision)[members]
        here = evidence.energy.min(axis=1) / scale.sum(axis=1)
        there = self._residuals[members[:, None], options].mean(axis=2)
        there = np.maximum(there, here[:, None, None] / 100)

        wrong = np.where(placed, WRONG_BUS, 1 - WRONG_BUS)[:, None]
        log_ratios = -width * evidence.slots[:, None, None] / 2 * np.log(there / here[:, None, None])
        odds_there = log_sum_exp(log_ratios) + np.log(wrong / (1 - wrong) / len(self._places))
        odds_here = evidence.log_likelihood - evidence.log_likelihood.max(axis=1, keepdims=True)

        option, best = np.divmod(there.reshape(len(members), -1).argmin(axis=1), len(self._places))
        unbalance = kriging.scales.unbalanced * np.diag(kriging.prior.unbalanced)
        at_stake = np.maximum(unbalance[self._places[best]], unbalance[kriging.places[members[:, 0]]])
        worthwhile = (here - there.min(axis=(1, 2)) > MOVE_SHARE * at_stake) | ~placed
        return Whereabouts(
            posterior(np.logaddexp(odds_here, odds_there)),
            (odds_there.max(axis=1) > MOVE_LOG_ODDS) & worthwhile,
            self._places[best],
            options[np.arange(len(members)), option],
        )


def _residuals(kriging: Kriging, places: IntArray) -> FloatArray:
    """(channels, 3, places): the variance left if a channel were on that phase at that place."""
    prior, scales, sample = kriging.prior, kriging.scales, kriging.sample
    balanced = np.tensordot(scales.balanced, prior.balanced[:, :, places], 1)[kriging.places]
    unbalanced = scales.unbalanced * prior.unbalanced[:, places][kriging.places] + scales.supply_unbalance
    kernel = balanced[:, None, :] + (kriging.phasors @ DIRECTIONS.T)[:, :, None] * unbalanced[:, None, :]

    # These predictions use every channel.
    weights = times(kriging.precision, kernel.reshape(len(kernel), -1)) + kriging.supply[:, None]
    with_channels, with_whitened = times(sample.covariance, weights), times(kriging.mixed, weights)
    residuals = np.diag(sample.covariance)[:, None] - 2 * with_channels + np.sum(weights * with_channels, axis=0)
    # Adding back `own` times a meter's part of `P x` takes that meter out of them.
    for members in sample.batches:
        block = (members[:, :, None], members[:, None, :])
        own = kriging.unexplained(members) @ weights[members]
        common = np.sum(own * (kriging.spread[block] @ own - 2 * with_whitened[members]), axis=1, keepdims=True)
        residuals[members] += 2 * kriging.mixed[block].mT @ own + common
    return np.asarray(residuals.reshape(len(residuals), 3, len(places)))
