"""The few matrix operations in which `auto` spends its time."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from phasewatch.arrays import FloatArray, IntArray


def times(rows: FloatArray, matrix: FloatArray | NDArray[np.float32]) -> FloatArray:
    """`rows @ matrix` for any stack of rows, in single precision.

    That halves the time. No channel's noise is modelled as under a five-hundredth of its signal, so the products lose
    at most three of their seven digits.
    """
    product = rows.astype(np.float32).reshape(-1, len(matrix)) @ matrix.astype(np.float32, copy=False)
    return product.astype(np.float64).reshape(*rows.shape[:-1], matrix.shape[1])


def invert(matrix: FloatArray) -> FloatArray:
    """The inverse of a symmetric matrix; quick if it is positive definite."""
    factor, failed = lapack.dpotrf(matrix.T, lower=1, clean=1)
    if failed:
        return np.asarray(np.linalg.inv(matrix), dtype=np.float64)
    half, _ = lapack.dpotri(factor, lower=1, overwrite_c=1)
    inverse: FloatArray = half + half.T
    np.fill_diagonal(inverse, np.diag(half))
    return np.ascontiguousarray(inverse.T)


def solve(matrix: FloatArray, columns: FloatArray) -> FloatArray:
    """`inverse(matrix) @ columns` for a symmetric matrix; quick if it is positive definite."""
    _, solution, failed = lapack.dposv(matrix.T, columns, lower=1)
    return np.asarray(np.linalg.lstsq(matrix, columns)[0] if failed else solution, dtype=np.float64)


def block(matrix: FloatArray, indices: IntArray) -> FloatArray:
    """The same rows and columns of the last two axes."""
    return matrix.take(indices, axis=-2).take(indices, axis=-1)
