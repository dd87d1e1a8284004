import numpy as np
import pytest

from phasewatch.estimation.transformers.regression import Gain, Regression


def test_fits_with_gaps_and_contrasts_equal_plain_least_squares():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(200, 6)), rng.normal(size=(200, 2))
    y[:50, 1] = np.nan
    used, contrasts = np.arange(6) < 2, np.arange(6) > 2
    fit = Regression(y, x).fit(used, contrasts)
    design = np.column_stack([x[:, :2], np.diff(x[:, 3:], axis=1)])
    for target, first in enumerate((0, 50)):
        _, squares, rank, _ = np.linalg.lstsq(design[first:], y[first:, target])
        assert fit.variance()[target] == pytest.approx(squares[0] / (200 - first - rank))


def test_steps_of_white_noise_give_a_standard_normal_significance_and_the_stated_error():
    rng = np.random.default_rng(0)
    x, y = np.diff(rng.normal(size=(601, 12)), axis=0), np.diff(rng.normal(size=(601, 2000)), axis=0)
    regression, own = Regression(y, x), np.arange(12) < 4
    z = Gain.between(regression.fit(own), regression.fit(own, ~own)).z
    assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.15)
    weight, error = regression.coefficient_sum(own, ~own)
    assert (weight / error).std() == pytest.approx(1, abs=0.15)
