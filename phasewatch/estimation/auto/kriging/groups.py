"""The test of whole groups of meters against the rest of an area.

A group's meters confirm each other under any names, so only this test can show that a feeder is out of step. What
ties two feeders is faint, and several things can feign it: the balanced drop, the sun, rounding, loads that
happen to coincide, and the search itself.
"""

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray
from phasewatch.estimation.auto.kriging.evidence import BALANCED_BIAS, UNKNOWN_GAIN, Regression
from phasewatch.estimation.auto.kriging.model import Kriging, Predictor


def group_likelihood(
    kriging: Kriging, groups: BoolArray, factors: list[FloatArray], reference_bias: float | FloatArray = BALANCED_BIAS
) -> FloatArray:
    """(groups, 6): the log-likelihood of each turn, from the parts of the window in `factors`.

    A group's signals are measured against the other meters, whose own loads thereby enter both y and z.
    `reference_bias` is how much those two shares may correlate. All feeders share the daily rhythm: it is left out.
    """
    if not len(groups):
        return np.zeros((0, 6))
    sample, predictor = kriging.sample, kriging.of_groups(groups)
    parts, leaks = [predictor.moments(factor) for factor in factors], kriging.leaks(predictor)
    regression = Regression.of(predictor, np.sum(parts, axis=0), np.full(len(groups), sample.length))

    signals, of_others = predictor.filters[:, :3], ~groups[:, None, sample.meter] * kriging.scales.noise
    variance = regression.sampling_variance * regression.dispersion(parts)
    variance += np.reshape(reference_bias, (-1, 1, 1)) ** 2 * regression.in_units_of_b(signals * of_others @ signals.mT)
    variance += regression.drop_bias(leaks) + regression.rounding_bias(leaks)
    variance += regression.weather_bias(predictor.moments(sample.rhythm))
    variance += regression.coincidence_bias(leaks, sample.days)
    reaction = _reaction(kriging, groups, predictor, regression.unbalance.mean(axis=(1, 2)) / sample.length)
    log_likelihood = regression.less(reaction).log_likelihood(variance, UNKNOWN_GAIN)
    if kriging.prior.from_grid:
        return log_likelihood
    # A learned tree gave each branch the best of about as many places as there are meters, partly by their noise.
    noise = np.median(kriging.meter_noise)
    chosen = np.log(len(sample.devices)) * noise / (noise + kriging.unbalance_variance.mean())
    return np.asarray(log_likelihood - np.maximum(log_likelihood / 2, -chosen))


def _reaction(kriging: Kriging, groups: BoolArray, predictor: Predictor, unbalance: FloatArray) -> FloatArray:
    """(groups,): the gain that a group shows only because both sides chose their phases to fit each other's noise.

    This is Onsager's reaction term. With q the mean of d · d on one side, that side adds (1 - q) / q times the share of
    noise in its output. It vanishes once the phases are sure. `unbalance` is the measured variance of z.

    In that mean, a channel counts by how well the others predict it. So a home at a wrong bus counts for little.
    """
    noise, sure = kriging.scales.noise, (kriging.phasors**2).sum(axis=1)
    weights = np.array(kriging.across(groups))[:, :, kriging.sample.meter] ** 2 * np.diag(kriging.precision)
    outside, inside = weights @ (1 - sure) / (weights @ sure + 1e-300)
    of_noise = predictor.filters**2 @ noise
    inside *= of_noise[:, :3].sum(axis=1) / np.trace(predictor.precision, axis1=1, axis2=2)
    return np.asarray(inside + outside * of_noise[:, 3:].mean(axis=1) / unbalance)
