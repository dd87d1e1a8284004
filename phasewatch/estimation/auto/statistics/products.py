"""The running cross products of all pairs of channels, with each pair stored once."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from phasewatch.arrays import FloatArray, IntArray


class CrossProducts:
    """
    >>> products = CrossProducts(2)
    >>> products.add(np.array([[1.0, 2.0], [3.0, 0.0], [5.0, 5.0]]), +1)
    >>> products.add(np.array([[5.0, 5.0]]), -1)
    >>> weighted_matrix([(1, products)], np.arange(2)).tolist()
    [[10.0, 2.0], [2.0, 4.0]]
    """

    def __init__(self, channels: int) -> None:
        self.channels = channels
        self.packed: FloatArray = np.zeros(channels * (channels + 1) // 2)
        """One triangle, in LAPACK's rectangular full packed format, which can be updated in place."""

    def add(self, values: FloatArray, sign: int) -> None:
        """Add (slots, channels) values, or with a `sign` of -1 take them back."""
        if values.size:
            lapack.dsfrk(self.channels, len(values), sign, values.T, 1, self.packed, overwrite_c=True)


def weighted_matrix(terms: Sequence[tuple[float, CrossProducts]], columns: IntArray) -> FloatArray:
    """The terms' weighted sum, as the symmetric matrix of some channels. At most two such arrays exist at a time."""
    channels, whole = terms[0][1].channels, np.zeros_like(terms[0][1].packed)
    for weight, products in terms:
        whole += weight * products.packed
    whole = lapack.dtfttr(channels, whole)[0]
    if len(columns) < channels:
        whole = whole[np.ix_(columns, columns)]
    whole = np.triu(whole)
    return mirrored(whole)


def mirrored(triangle: FloatArray) -> FloatArray:
    """The symmetric matrix of one that is zero on one side of its diagonal."""
    whole = triangle + triangle.T
    np.fill_diagonal(whole, np.diag(triangle))
    return whole
