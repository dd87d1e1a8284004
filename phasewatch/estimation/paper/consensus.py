"""The paper's rules for making one answer of several boxes' correlations (section 5).

Each takes Pearson's r as (channels, boxes, 3), NaN for a box that has no say, and returns the paper's G as
(channels, 3). The largest entry of a row is the estimate.
"""

from collections.abc import Callable, Mapping

import numpy as np

from phasewatch.arrays import FloatArray


def majority(r: FloatArray) -> FloatArray:
    """S1: the share of the boxes that vote for each phase."""
    votes = np.eye(3)[np.nan_to_num(r, nan=-2).argmax(axis=2)] * np.isfinite(r).any(axis=2, keepdims=True)
    return _shares(votes.sum(axis=1))


def signed_sum(r: FloatArray) -> FloatArray:
    """S2: each phase's share of the summed r. As published, a negative total turns the ranking round."""
    return _shares(np.nansum(r, axis=1))


def absolute_sum(r: FloatArray) -> FloatArray:
    """S3: each phase's share of the summed |r|."""
    return _shares(np.nansum(np.abs(r), axis=1))


def absolute_maximum(r: FloatArray) -> FloatArray:
    """S4: each phase's largest |r| over the largest of all. The best phase has 1, so the rows do not sum to one."""
    largest = np.nan_to_num(np.abs(r)).max(axis=1, initial=0)
    return _ratio(largest, largest.max(axis=1, keepdims=True))


def single_reference(r: FloatArray) -> FloatArray:
    """S0: the r of the one box that has a say."""
    return np.asarray(np.nansum(r, axis=1))


RULES: Mapping[str, Callable[[FloatArray], FloatArray]] = {
    "s0": single_reference,
    "s1": majority,
    "s2": signed_sum,
    "s3": absolute_sum,
    "s4": absolute_maximum,
}


def ranking(rule: str, r: FloatArray) -> FloatArray:
    """G, with ties broken by the summed r, so that no phase wins for being first in the alphabet."""
    return RULES[rule](r) + 1e-12 * single_reference(r)


def _shares(values: FloatArray) -> FloatArray:
    return _ratio(values, values.sum(axis=1, keepdims=True))


def _ratio(values: FloatArray, totals: FloatArray) -> FloatArray:
    """A total of zero cannot scale anything, and leaves its row as it is."""
    return values / np.where(totals == 0, 1, totals)
