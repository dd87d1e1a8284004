"""Arithmetic on log-probabilities, over the last axis."""

import numpy as np

from phasewatch.arrays import FloatArray


def log_sum_exp(values: FloatArray) -> FloatArray:
    """As scipy's, which takes ten times as long on arrays this small."""
    top = values.max(axis=-1)
    return np.asarray(top + np.log(np.exp(values - top[..., None]).sum(axis=-1)))


def posterior(log_odds: FloatArray) -> FloatArray:
    return np.exp(log_odds - log_sum_exp(log_odds)[..., None])
