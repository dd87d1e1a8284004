"""The running variance of the difference between every two channels, over the slots that both have.

This is the covariance in the form that gaps harm least. Whatever two channels share, above all the supply's
movement, cancels within each pair, so it cannot matter that other pairs saw other slots.
Like `Moments`, it is exact for whole numbers.
"""

import numpy as np
from scipy.spatial.distance import squareform

from phasewatch.arrays import FloatArray
from phasewatch.estimation.moments import LEAST_SLOTS


class Differences:
    """
    >>> pairs = Differences(2)
    >>> pairs.update(np.array([[1.0, 2.0], [5.0, 7.0], [9.0, np.nan], [3.0, 6.0]]))
    >>> float(pairs.count()[0, 1]), float(pairs.variance()[0, 1])
    (3.0, 1.0)
    """

    def __init__(self, channels: int) -> None:
        self.sums: FloatArray = np.zeros((3, channels * (channels - 1) // 2))
        """For each pair once: the count, the sum of the differences, and the sum of their squares."""

    def update(self, values: FloatArray) -> None:
        """Add slots. `values` is (slots, channels), NaN where missing."""
        self._add(values, np.add)

    def revert(self, values: FloatArray) -> None:
        """Take back slots that were added before."""
        self._add(values, np.subtract)

    def _add(self, values: FloatArray, operation: np.ufunc) -> None:
        for row, term in zip(self.sums, _terms(values), strict=True):
            operation(row, term, out=row)

    def count(self) -> FloatArray:
        """(channels, channels), with zeros on the diagonal."""
        return np.asarray(squareform(self.sums[0]), dtype=np.float64)

    def variance(self) -> FloatArray:
        """(channels, channels); NaN where a pair shares under three slots."""
        count, total, squares = self.sums
        count = np.where(count >= LEAST_SLOTS, count, np.nan)
        return np.asarray(squareform((squares - total * total / count) / (count - 1)), dtype=np.float64)


def _terms(values: FloatArray) -> list[FloatArray | int]:
    count: FloatArray | int
    present = np.isfinite(values)
    if present.all():
        # Without gaps, a channel's sums are the same beside every partner.
        x, one, count = values, np.ones((1, values.shape[1])), len(values)
        firsts, squares = values.sum(axis=0, keepdims=True), (values * values).sum(axis=0, keepdims=True)
    else:
        x, one = np.where(present, values, 0), present.astype(np.float64)
        firsts, squares, count = x, x * x, _upper(one.T @ one)
    total = np.concatenate([firsts, one]).T @ np.concatenate([one, -firsts])
    square = np.concatenate([squares, one, x]).T @ np.concatenate([one, squares, -2 * x])
    return [count, _upper(total), _upper(square)]


def _upper(matrix: FloatArray) -> FloatArray:
    return np.asarray(squareform(matrix, checks=False), dtype=np.float64)
