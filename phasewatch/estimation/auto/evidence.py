"""How strongly the rest of an area ties a meter, or a whole group of meters, to each possible phase.

Both are the same test. Leave the subject out, and estimate the unbalance `z` (a 2-vector) at its place from the
others. Regress what the subject measured on `z`. Each option predicts those coefficients; compare them, allowing for
the noise of the fit and for the prior's `Tolerance`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray, IntArray
from phasewatch.estimation.auto.algebra import times
from phasewatch.estimation.auto.kriging import DIRECTIONS, Kriging
from phasewatch.estimation.auto.odds import log_sum_exp
from phasewatch.estimation.auto.prior import Tolerance
from phasewatch.model.wiring import ORDERS

TURNS: FloatArray = 2 / 3 * DIRECTIONS.T @ DIRECTIONS[ORDERS]
"""(6, 2, 2): `phasor @ TURNS[k]` moves phase `p` to `ORDERS[k, p]`."""

# The model may misjudge how much of the unbalance reaches the subject. These factors are tried, with these weights.
GAINS = np.array([0.3, 0.6, 1.0, 1.5])
GAIN_WEIGHTS = np.array([0.005, 0.06, 0.875, 0.06])
# The others' covariance is from the whole window, and a subject that saw a part of it saw another mix of loads. That
# is an error in its coefficients as if this many slots made one independent draw.
SLOTS_PER_MIX = 4.0
LOAD_MEMORY_S = 2 * 3600
"""Loads stay on for a while, so a short record holds few independent draws of them, however many slots it has."""
_LEAST_LOAD_SHARE = 0.01
_CHANCE_SHORTFALL = 0.05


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
        kriging.precision[block],
        kriging.spread[block],
        kriging.sample.slots[members].mean(axis=1),
        kriging.phasors[members],
    )
    options = DIRECTIONS[meter_options(kriging, members)]
    return _weigh(kriging, kriging.witnesses(members), subject, options, kriging.prior.meter_tolerance)


def group_evidence(kriging: Kriging, groups: BoolArray) -> Evidence:
    """For turning all channels of a group at once, by each of `ORDERS`. `groups` is (groups, channels)."""
    means = groups / groups.sum(axis=1, keepdims=True)
    # Seen from outside, a group is nearly one place, which each member feels more or less strongly.
    kernels = times(means, kriging.unbalanced) * ~groups
    strength = times(kernels / (kernels**2).sum(axis=1, keepdims=True), kriging.unbalanced) * groups
    loadings = strength[:, None, :] * kriging.axes
    weights = times(loadings, kriging.precision)
    seen = times(loadings, kriging.spread) @ loadings.mT
    subject = _Subject(weights, weights @ loadings.mT, seen, means @ kriging.sample.slots, np.eye(2)[None])
    witnesses = kriging.group_witnesses(groups, kernels)
    return _weigh(kriging, witnesses, subject, TURNS[None], kriging.prior.group_tolerance)


@dataclass(frozen=True)
class _Subject:
    """The subject's few signals `y = L' P x`."""

    weights: FloatArray
    """(subjects, signals, channels): L'P."""
    expected: FloatArray
    """(subjects, signals, signals): the covariance of `y` in the model."""
    seen: FloatArray
    """The same as measured."""
    slots: FloatArray
    loading: FloatArray
    """(subjects, signals, 2): the coefficients of `z` that the model holds now."""


@dataclass(frozen=True)
class _Unbalance:
    """The estimate `z`, on its principal axes. The variances are (subjects, 2), in V squared."""

    axes: FloatArray
    with_channels: FloatArray
    """(subjects, 2, channels): the covariance with each channel, before it is turned to those axes."""
    seen: FloatArray
    expected: FloatArray
    noise: FloatArray
    """The part that is the witnesses' meter noise."""

    @classmethod
    def of(cls, kriging: Kriging, weights: FloatArray) -> Self:
        on_channels = times(weights, kriging.precision)
        with_channels = times(on_channels, kriging.sample.covariance)
        seen, axes = _axes(with_channels @ on_channels.mT)
        expected, noise = (
            np.sum(axes * (on_channels @ other.mT @ axes), axis=1)
            for other in (weights, on_channels * kriging.meter_noise)
        )
        return cls(axes, with_channels, seen, np.maximum(expected, 1e-20), noise)

    def model_error(self, tolerance: Tolerance) -> FloatArray:
        """The variance of a coefficient about what the true option predicts."""
        lopsided = np.diff(self.seen) / self.seen.sum(axis=1, keepdims=True)
        signal, promised = 1 - self.noise / self.seen, 1 - self.noise / self.expected
        shortfall = np.clip((promised - signal) / np.maximum(promised, 0.1) - _CHANCE_SHORTFALL, 0, 1)
        return np.asarray(
            tolerance.response**2 + (tolerance.lopsided * lopsided) ** 2 + (tolerance.shortfall * shortfall) ** 2
        )


def _weigh(kriging: Kriging, witnesses: FloatArray, y: _Subject, options: FloatArray, tolerance: Tolerance) -> Evidence:
    # On the principal axes of both sides, the fitted coefficients have independent errors.
    z, (y_power, y_axes) = _Unbalance.of(kriging, witnesses), _axes(y.expected)
    power, loading = y_power[:, :, None] * z.seen[:, None, :], y.loading @ z.axes
    cross, held = y.weights @ z.with_channels.mT @ z.axes, y.expected @ loading * z.seen[:, None, :]
    fitted = y_axes.mT @ (cross + held) / power
    options = y_axes.mT[:, None] @ options @ z.axes[:, None]

    whiten = y_axes / y_power[:, None, :] @ y_axes.mT
    signals = np.maximum(_trace(whiten @ y.expected), 1)
    total = _trace(whiten @ y.seen) + np.sum(loading * (2 * cross + held), axis=(1, 2))
    y_noise = _trace(whiten @ ((y.weights * kriging.meter_noise) @ y.weights.mT))
    # With gaps, a pairwise covariance can promise a residual of less than nothing.
    residual = np.maximum(total - np.sum(power * fitted**2, axis=(1, 2)), y_noise / 2 + 1e-12)

    # Meter noise averages out over the slots. The rest of both sides is load, which does so only up to a point.
    load_shares = 1 - np.array([y_noise / residual, z.noise.sum(axis=1) / z.seen.sum(axis=1)])
    spells = y.slots * kriging.sample.slot_s / LOAD_MEMORY_S
    chance = (tolerance.chance**2 + 1 / np.maximum(spells, 1)) * np.clip(load_shares, _LEAST_LOAD_SHARE, 1).prod(axis=0)
    slots = 1 / (1 / np.maximum(y.slots - 3, 0.1) + chance)
    unseen = SLOTS_PER_MIX * np.maximum(1 / y.slots - 1 / kriging.sample.slots.max(), 0)
    variance = (residual / signals / slots)[:, None, None] / power + (z.model_error(tolerance) + unseen[:, None])[
        :, None
    ]

    log_likelihood, greatest_gain = _compare(fitted, variance, options, slots * signals, tolerance.unrelated)
    energy = residual[:, None] + np.sum(power[:, None] * (fitted[:, None] - options) ** 2, axis=(2, 3))
    return Evidence(log_likelihood, slots, energy, greatest_gain)


def _compare(
    fitted: FloatArray, variance: FloatArray, options: FloatArray, freedom: FloatArray, unrelated: float
) -> tuple[FloatArray, FloatArray]:
    """Each option's log-likelihood over all gains, and the greatest gain that the fit allows."""
    match = np.sum(options * (fitted / variance)[:, None], axis=(2, 3))[..., None]
    norm = np.sum(options**2 / variance[:, None], axis=(2, 3))[..., None]
    gains, weights = np.append(GAINS, 0), np.append(GAIN_WEIGHTS, unrelated)
    misfit = np.sum(fitted**2 / variance, axis=(1, 2), keepdims=True) - 2 * gains * match + gains**2 * norm
    # Student's t, since the residual variance is itself an estimate.
    freedom = freedom[:, None, None]
    log_likelihood = log_sum_exp(np.log(weights) - (freedom + 2) / 2 * np.log1p(np.maximum(misfit, 0) / freedom))
    return log_likelihood, ((match + 3 * np.sqrt(norm)) / norm).max(axis=(1, 2))


def _axes(matrices: FloatArray) -> tuple[FloatArray, FloatArray]:
    values, vectors = np.linalg.eigh(matrices)
    return np.maximum(values, 1e-4 * np.abs(values[:, -1:]) + 1e-20), vectors


def _trace(stack: FloatArray) -> FloatArray:
    return np.asarray(np.trace(stack, axis1=1, axis2=2))
