"""The mean power on each phase of each connection, in four periods of the day.

The files give a first guess. Measured voltages then correct it by Gaussian conditioning, which reveals the load of
unmetered homes, energies that the files lack, and PV that nobody listed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve

from phasewatch.arrays import FloatArray, IntArray
from phasewatch.planning.connections import Connection
from phasewatch.planning.sensitivity import COSINES, Sensitivity

PERIOD_OF_HOUR: IntArray = np.repeat([0, 1, 2, 3, 0], [6, 4, 6, 6, 2])
"""Night, morning, midday and evening, for each hour of the local day."""
DURATIONS: FloatArray = np.bincount(PERIOD_OF_HOUR) / 24
HOUSEHOLD = np.array([0.6, 1.0, 1.0, 1.55])
"""A home's consumption in each period, over its daily mean."""
SUN = np.array([0.0, 0.12, 0.36, 0.02])
"""PV's output in each period, over its rated power. It adds up to 1,000 kWh a year for each kW."""
OWN_HABITS = 0.5
"""How much of the doubt about a power is separate for each period, as a ratio of standard deviations."""
FLUCTUATION_KW = 0.6
"""The variance of a home's power from one quarter hour to the next, over its mean power."""

# The standard deviations of what a channel's mean voltage holds besides the drop that the model explains.
GAIN_ERROR_V = 0.77
"""Steady, and a third of class 1."""
SUPPLY_V = 10.0
"""Shared by all channels, and as good as unknown."""
SUPPLY_UNBALANCE_V = 0.2
GRID_ERROR = 0.1
"""As a share of the channel's drop."""


@dataclass(frozen=True)
class Measurements:
    """The mean voltages of channels whose bus and phase are known."""

    buses: IntArray
    phases: IntArray
    volts: FloatArray
    """(channels, periods), NaN where missing. Each period may have any offset that all channels share."""
    variance: FloatArray
    """Of each mean, in V²."""


@dataclass(frozen=True)
class Demand:
    kw: FloatArray
    """(connections, 3, periods): consumption less generation."""
    scatter: FloatArray
    """For each connection, the mean square in kW² of the one-phase power that `kw` misses. No move changes it."""
    supply_v: FloatArray
    """How much higher the medium voltage holds each of A, B and C than their mean."""


def expected_demand(
    connections: Sequence[Connection], sensitivity: Sensitivity, measured: Measurements | None
) -> Demand:
    shares, wide = np.array([c.shares for c in connections]), np.array([c.phases == 3 for c in connections])
    kw, kw_variance, pv_kw, pv_variance = np.array(
        [(c.kw, c.kw_variance, c.pv_kw, c.pv_variance) for c in connections]
    ).T
    guess = shares[:, :, None] * (np.outer(kw, HOUSEHOLD) - np.outer(pv_kw, SUN))[:, None, :]
    # The covariance of the guess is a sum of two Kronecker products: between phases, and between periods.
    doubts = [
        (_between_phases(shares, wide, kw, kw_variance, leg_spread=0.4), _between_periods(HOUSEHOLD)),
        (_between_phases(shares, wide, pv_kw, pv_variance, leg_spread=0), _between_periods(SUN)),
    ]
    scatter = FLUCTUATION_KW * kw
    if measured is not None:
        correction, supply_v = _correction(guess, doubts, sensitivity, measured)
        return Demand(guess + correction, scatter, supply_v)
    unknown = sum((phases * COSINES).sum(axis=(1, 2)) * (DURATIONS @ periods.diagonal()) for phases, periods in doubts)
    return Demand(guess, scatter + unknown, np.zeros(3))


def _between_phases(
    shares: FloatArray, wide: FloatArray, mean: FloatArray, variance: FloatArray, leg_spread: float
) -> FloatArray:
    """(connections, 3, 3): the covariance of the powers on A, B and C, if their sum has this mean m and variance v.

    One phase, drawn with the chances s, gives (m² + v) diag(s) - m² s s'. Three phases share the sum evenly, but for a
    standard deviation of about `leg_spread` times each share.
    """
    squared, variance = mean[:, None, None] ** 2, variance[:, None, None]
    one = (squared + variance) * shares[:, :, None] * np.eye(3) - squared * shares[:, :, None] * shares[:, None, :]
    three = (variance + leg_spread**2 * squared * (np.eye(3) - 1 / 3)) / 9
    return np.where(wide[:, None, None], three, one)


def _between_periods(profile: FloatArray) -> FloatArray:
    return np.outer(profile, profile) + np.diag((OWN_HABITS * profile) ** 2)


def _correction(
    guess: FloatArray, doubts: Sequence[tuple[FloatArray, FloatArray]], sensitivity: Sensitivity, measured: Measurements
) -> tuple[FloatArray, FloatArray]:
    """C G' (G C G' + R)^-1 (d - G P), in kW, for the guess P with covariance C, and the sensitivity G.

    d are the measured drops, and R is the covariance of their errors. The second result is the supply's
    unbalance in V, which is one of those errors and is inferred in the same way.
    """
    channels, periods = measured.volts.shape
    gain = sensitivity.drop(measured.buses, measured.phases)
    flat, expected_v = gain.reshape(channels, -1), np.tensordot(gain, guess, 2)
    spread = [np.einsum("clp,lpq->clq", gain, phases, optimize=True).reshape(channels, -1) for phases, _ in doubts]

    steady = GAIN_ERROR_V**2 * np.eye(channels) + SUPPLY_UNBALANCE_V**2 * COSINES[measured.phases][:, measured.phases]
    covariance = np.kron(steady, np.ones((periods, periods)))
    covariance += np.kron(np.full((channels, channels), SUPPLY_V**2), np.eye(periods))
    for across, (_, between_periods) in zip(spread, doubts, strict=True):
        covariance += np.kron(across @ flat.T, between_periods)
    covariance += block_diag(*(GRID_ERROR**2 * np.outer(drops, drops) for drops in expected_v))
    covariance[np.diag_indices_from(covariance)] += measured.variance.ravel()

    surprise, weights = -measured.volts - expected_v, np.zeros((channels, periods))
    present = np.isfinite(surprise)
    rows = np.flatnonzero(present)
    weights[present] = solve(covariance[np.ix_(rows, rows)], surprise[present], assume_a="pos")
    parts = [across.T @ weights @ between for across, (_, between) in zip(spread, doubts, strict=True)]
    supply_v = -(SUPPLY_UNBALANCE_V**2) * COSINES[:, measured.phases] @ weights.sum(axis=1)
    return np.sum(parts, axis=0).reshape(guess.shape), supply_v
