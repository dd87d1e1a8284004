"""Least squares for many series at once."""

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray

RIDGE = 1e-12
"""Far below any meter's variance of ln(V). It keeps equations solvable when two series are the same."""


def without(values: FloatArray, regressors: FloatArray) -> FloatArray:
    """The residuals of each column of `values` on all regressors. Neither may have gaps."""
    gram = regressors.T @ regressors + RIDGE * np.eye(regressors.shape[1])
    return np.asarray(values - regressors @ np.linalg.solve(gram, regressors.T @ values))


def predictions(targets: FloatArray, regressors: FloatArray, used: BoolArray) -> FloatArray:
    """(slots, targets): the fit of each target on its row of `used`, also in the slots where the target is NaN."""
    missing = np.isnan(targets)
    gram = np.tile(regressors.T @ regressors, (targets.shape[1], 1, 1))
    for k in np.flatnonzero(missing.any(axis=0)):
        gram[k] -= regressors[missing[:, k]].T @ regressors[missing[:, k]]
    cross = np.nan_to_num(targets).T @ regressors * used
    coefficients = np.linalg.solve(restricted(gram + RIDGE * np.eye(used.shape[1]), used), cross[:, :, None])
    return np.asarray(regressors @ coefficients[:, :, 0].T)


def restricted(matrix: FloatArray, kept: BoolArray) -> FloatArray:
    """The matrix with the identity in the rows and columns that are not kept, so that all in a stack have one size."""
    return np.where(kept[..., :, None] & kept[..., None, :], matrix, np.eye(kept.shape[-1]))


def unit(values: FloatArray) -> FloatArray:
    """The columns scaled to length one, so that their products are correlations. A column of zeros stays."""
    return np.asarray(values / np.sqrt(np.square(values).sum(axis=0) + RIDGE))
