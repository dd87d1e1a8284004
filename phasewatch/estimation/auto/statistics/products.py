"""The running cross products of all pairs of channels, with each pair stored once."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas, lapack

from phasewatch.arrays import FloatArray, IntArray


class CrossProducts:
    """
    >>> products = CrossProducts(2)
    >>> products.add(np.array([[1.0, 2.0], [3.0, 0.0], [5.0, 5.0]]), +1)
    >>> products.add(np.array([[5.0, 5.0]]), -1)
    >>> weighted_triangle([(1, products)], np.arange(2)).tolist()
    [[10.0, 0.0], [2.0, 4.0]]
    """

    def __init__(self, channels: int) -> None:
        self.channels = channels
        self.packed: FloatArray = np.zeros(channels * (channels + 1) // 2)
        """One triangle, in LAPACK's rectangular full packed format, which can be updated in place."""

    def add(self, values: FloatArray, sign: int) -> None:
        """Add (slots, channels) values, or with a `sign` of -1 take them back."""
        if values.size:
            lapack.dsfrk(self.channels, len(values), sign, values.T, 1, self.packed, overwrite_c=True)


def weighted_triangle(terms: Sequence[tuple[float, CrossProducts]], columns: IntArray) -> FloatArray:
    """The terms' weighted sum for some channels, which must ascend. It is zero above the diagonal."""
    channels, whole = terms[0][1].channels, np.zeros_like(terms[0][1].packed)
    for weight, products in terms:
        blas.daxpy(products.packed, whole, a=weight)
    whole = lapack.dtfttr(channels, whole)[0].T
    return np.asarray(whole[np.ix_(columns, columns)] if len(columns) < channels else whole)
