"""How strongly the rest of an area ties a meter, or a whole group of meters, to each possible phase.

Both are the same test. Leave the subject out, and estimate the unbalance `z` (a 2-vector) at its place from the
others. Regress what the subject measured on `z`. Each option predicts those coefficients; compare them, allowing for
the noise of the fit and for the prior's `Tolerance`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phasewatch.arrays import FloatArray, IntArray
from phasewatch.auto.kriging import DIRECTIONS, Kriging
from phasewatch.auto.odds import log_sum_exp
from phasewatch.auto.prior import Tolerance
from phasewatch.wiring import ORDERS

TURNS: FloatArray = 2 / 3 * DIRECTIONS.T @ DIRECTIONS[ORDERS]
"""(6, 2, 2): `phasor @ TURNS[k]` moves phase `p` to `ORDERS[k, p]`."""

# The model may misjudge how much of the unbalance reaches the subject. These factors are tried, with these weights.
GAINS = np.array([0.3, 0.6, 1.0, 1.5])
GAIN_WEIGHTS = np.array([0.01, 0.1, 0.8, 0.09])
_LEAST_LOAD_SHARE = 0.05
PARTIAL = 4.0


@dataclass(frozen=True)
class Evidence:
    log_likelihood: FloatArray
    """(subjects, options), up to a constant per subject."""
    slots: FloatArray
    """Per subject: the effective number of independent slots."""
    energy: FloatArray
    """(subjects, options): the residual variance at a gain of one, over the variance that the model expects."""
    greatest_gain: FloatArray
    """Per subject: the most that the best option's gain can be, at three standard errors. The model says one."""


def meter_options(kriging: Kriging, members: IntArray) -> IntArray:
    """(meters, options, width): the phase of each channel under each option."""
    if members.shape[1] == 1:
        return np.broadcast_to(np.arange(3)[:, None], (len(members), 3, 1))
    return ORDERS[:, kriging.sample.label[members]].transpose(1, 0, 2)


def meter_evidence(kriging: Kriging, members: IntArray) -> Evidence:
    """For meters with the same number of channels; `members` is (meters, width)."""
    block = (members[:, :, None], members[:, None, :])
    subject = _Subject(
        kriging.precision[members],
        kriging.spread[members],
        kriging.precision[block],
        kriging.spread[block],
        kriging.sample.slots[members].mean(axis=1),
        kriging.phasors[members],
    )
    options = DIRECTIONS[meter_options(kriging, members)]
    return _weigh(kriging, kriging.witnesses(members), subject, options, kriging.prior.meter_tolerance)


def group_evidence(kriging: Kriging, groups: Sequence[IntArray]) -> Evidence:
    """For turning all channels of a group at once, by each of `ORDERS`."""
    inside = np.zeros((len(groups), len(kriging.places)))
    for row, members in zip(inside, groups, strict=True):
        row[members] = 1 / len(members)
    # Seen from outside, a group is nearly one place, which each member feels more or less strongly.
    kernels = np.where(inside > 0, 0, inside @ kriging.unbalanced)
    strength = np.where(inside > 0, kernels @ kriging.unbalanced, 0) / (kernels**2).sum(axis=1, keepdims=True)
    loadings = strength[:, None, :] * kriging.phasors.T
    precision, spread = _times(loadings, kriging.precision), _times(loadings, kriging.spread)
    slots = inside @ kriging.sample.slots
    subject = _Subject(precision, spread, precision @ loadings.mT, spread @ loadings.mT, slots, np.eye(2)[None])
    witnesses = kriging.group_witnesses(groups, kernels)
    return _weigh(kriging, witnesses, subject, TURNS[None], kriging.prior.group_tolerance)


@dataclass(frozen=True)
class _Subject:
    """The subject's few signals `y = L' P x`."""

    weights: FloatArray
    """(subjects, signals, channels): L'P."""
    spread: FloatArray
    """(subjects, signals, channels): L'Q."""
    expected: FloatArray
    """(subjects, signals, signals): the covariance of `y` in the model."""
    seen: FloatArray
    """The same as measured."""
    slots: FloatArray
    loading: FloatArray
    """(subjects, signals, 2): the coefficients of `z` that the model holds now."""


def _weigh(kriging: Kriging, z: FloatArray, y: _Subject, options: FloatArray, tolerance: Tolerance) -> Evidence:
    z_variance, cross = _times(z, kriging.spread) @ z.mT, y.spread @ z.mT
    held = y.expected @ y.loading @ z_variance
    # On the principal axes of both sides, the fitted coefficients have independent errors.
    (y_power, y_axes), (z_power, z_axes) = _axes(y.expected), _axes(z_variance)
    power = y_power[:, :, None] * z_power[:, None, :]
    fitted = y_axes.mT @ (cross + held) @ z_axes / power
    options = y_axes.mT[:, None] @ options @ z_axes[:, None]

    whiten = y_axes / y_power[:, None, :] @ y_axes.mT
    signals = np.maximum(_trace(whiten @ y.expected), 1)
    total = _trace(whiten @ y.seen) + np.sum(y.loading * (2 * cross + held), axis=(1, 2))
    # With gaps, a pairwise covariance can promise a residual of less than nothing.
    residual = np.maximum(total - np.sum(power * fitted**2, axis=(1, 2)), 1e-3 * np.abs(total) + 1e-12)

    # Meter noise averages out over the slots. The rest of both sides is load, which does so only up to a point.
    noise = kriging.meter_noise
    y_noise = _trace(whiten @ (y.weights * noise) @ y.weights.mT)
    z_noise = (_times(z, kriging.precision) ** 2).sum(axis=1) @ noise
    residual = np.maximum(residual, y_noise / 2)
    y_load, z_load = np.clip([1 - y_noise / residual, 1 - z_noise / z_power.sum(axis=1)], _LEAST_LOAD_SHARE, 1)
    slots = 1 / (1 / np.maximum(y.slots - 3, 0.1) + tolerance.chance**2 * y_load * z_load)
    lopsided = (z_power[:, 1] - z_power[:, 0]) / z_power.sum(axis=1)
    # The others' covariance is from the whole window. A subject that saw a part of it saw another mix of loads.
    unseen = PARTIAL * np.maximum(1 / y.slots - 1 / kriging.sample.slots.max(), 0)
    model_error = tolerance.response**2 + (tolerance.lopsided * lopsided) ** 2 + unseen
    weight = 1 / ((residual / signals / slots)[:, None, None] / power + model_error[:, None, None])[:, None]

    match, norm = np.sum(weight * options * fitted[:, None], axis=(2, 3)), np.sum(weight * options**2, axis=(2, 3))
    size = np.sum(weight * fitted[:, None] ** 2, axis=(2, 3))
    gains, gain_weights = np.append(GAINS, 0), np.append(GAIN_WEIGHTS, tolerance.unrelated)
    misfit = np.maximum(size[..., None] - 2 * gains * match[..., None] + gains**2 * norm[..., None], 0)
    # Student's t, since the residual variance is itself an estimate.
    freedom = (slots * signals)[:, None, None]
    log_likelihood = log_sum_exp(np.log(gain_weights) - (freedom + 2) / 2 * np.log1p(misfit / freedom))

    energy = residual[:, None] + np.sum(power[:, None] * (fitted[:, None] - options) ** 2, axis=(2, 3))
    return Evidence(log_likelihood, slots, energy, ((match + 3 * np.sqrt(norm)) / norm).max(axis=1))


def _axes(matrices: FloatArray) -> tuple[FloatArray, FloatArray]:
    values, vectors = np.linalg.eigh(matrices)
    return np.maximum(values, 1e-4 * np.abs(values[:, -1:]) + 1e-20), vectors


def _times(stack: FloatArray, matrix: FloatArray) -> FloatArray:
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(stack.shape)


def _trace(stack: FloatArray) -> FloatArray:
    return np.asarray(np.trace(stack, axis1=1, axis2=2))
