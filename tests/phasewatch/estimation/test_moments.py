"""The laws of the running statistics."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from river.covariance import EmpiricalCovariance

from phasewatch.estimation.auto.differences import Differences
from phasewatch.estimation.moments import Moments
from phasewatch.estimation.signals import millivolts

CHANNELS = 4
values = st.one_of(st.integers(-130_000, 70_000).map(float), st.just(np.nan))
slots = arrays(float, st.tuples(st.integers(0, 30), st.just(CHANNELS)), elements=values, fill=st.nothing())
each_kind = pytest.mark.parametrize("kind", [Moments, Differences])


def state(kind, *pieces, reverted=()):
    statistics = kind(CHANNELS)
    for piece in pieces:
        statistics.update(piece)
    for piece in reverted:
        statistics.revert(piece)
    arrays = statistics.arrays().values() if kind is Moments else [statistics.sums]
    return [array.tolist() for array in arrays]


@each_kind
@given(slots)
def test_stream_equals_batch(kind, volts):
    assert state(kind, *volts[:, None]) == state(kind, volts)


@each_kind
@given(slots, slots)
def test_revert_undoes_update(kind, kept, taken_back):
    assert state(kind, taken_back, kept, reverted=[taken_back]) == state(kind, kept)


@each_kind
@given(slots, st.randoms())
def test_order_is_irrelevant(kind, volts, random):
    assert state(kind, volts[random.sample(range(len(volts)), len(volts))]) == state(kind, volts)


@given(slots)
def test_correlation_is_pairwise_complete_pearson(volts):
    expected = pd.DataFrame(volts).corr(min_periods=3).to_numpy()
    square, rectangle = Moments(CHANNELS), Moments(1, CHANNELS - 1)
    square.update(volts)
    rectangle.update(volts[:, :1], volts[:, 1:])
    np.testing.assert_allclose(square.correlation(), expected, atol=1e-9)
    np.testing.assert_allclose(rectangle.correlation(), expected[:1, 1:], atol=1e-9)


@given(slots)
def test_differences_are_over_the_slots_that_a_pair_shares(volts):
    pairs = Differences(CHANNELS)
    pairs.update(volts)
    difference = pd.Series(volts[:, 0] - volts[:, 2]).dropna()
    assert pairs.count()[0, 2] == len(difference)
    expected = difference.var() if len(difference) >= 3 else np.nan
    assert pairs.variance()[2, 0] == pytest.approx(expected, abs=1e-3, nan_ok=True)


def test_covariance_agrees_with_river():
    volts = np.rint(np.random.default_rng(0).normal(0, 900, (50, 3)))
    moments, oracle = Moments(3), EmpiricalCovariance()
    for row in volts:
        moments.update(row[None])
        oracle.update(dict(enumerate(row)))
    np.testing.assert_allclose(moments.covariance(), [[oracle[i, j].get() for j in range(3)] for i in range(3)])


def test_a_year_of_sliding_leaves_no_rounding_behind():
    year = millivolts(np.random.default_rng(0).normal(252, 0.01, (365, 96, CHANNELS)).astype(np.float32))
    assert state(Moments, *year, reverted=year[:-1]) == state(Moments, year[-1])
