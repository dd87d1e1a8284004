"""The best linear prediction of each channel from all the others, for given places and phases.

With K the modelled covariance, P its inverse with the supply's movement projected out, and x a slot's voltages,
`(P x)[i] / P[i, i]` is what remains of channel `i` after the best prediction from the rest. All else follows from P
and from Q = P C P, the covariance of `P x` under the measured covariance C. No slot is looked at again.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray, IntArray
from phasewatch.estimation.auto.algebra import block, invert, solve, times
from phasewatch.estimation.auto.prior import Prior
from phasewatch.estimation.auto.sample import Sample

DIRECTIONS: FloatArray = np.array([[np.cos(angle), np.sin(angle)] for angle in 2 * np.pi / 3 * np.arange(3)])
"""(3, 2): the unit vectors of phases A, B and C."""

# A channel's noise is pulled towards its peers' with the weight of this many slots.
PEER_SLOTS = 200
TIMING_SCALE = 1.5
"""The supply also moves within a slot, which its slope and bend do not show."""
# First guesses, as shares of the unbalance that the area's own loads make.
BALANCED_SHARE, SUPPLY_SHARE = 0.2, 0.01
# No linearised grid predicts a voltage better than this share of its variance, however good the meter.
LEAST_NOISE = 2e-3
_LEAST_NOISE_V2 = 1e-6


@dataclass(frozen=True)
class Scales:
    """The variances that the estimator is not told."""

    balanced: FloatArray
    timing: FloatArray
    unbalanced: float
    supply_unbalance: float
    noise: FloatArray
    """Per channel: meter noise, and whatever else the channel shares with no other."""

    @classmethod
    def guess(cls, sample: Sample, prior: Prior, places: IntArray) -> Self:
        """Sizes read off the covariance without any phase; `Kriging.rescaled` refines them."""
        variances = np.diag(sample.covariance)
        shape = block(prior.unbalanced, places)
        # Each squared covariance is the true one squared, plus what chance adds with so few slots.
        weights = shape**2 * (1 - np.eye(len(places)))
        chance = np.outer(variances, variances) / sample.slots.mean()
        excess = np.vdot(weights, sample.covariance**2 - chance)
        least = np.linalg.norm(weights * chance)
        scale = float(np.sqrt(2 * max(excess, least) / max(np.vdot(weights, weights), 1e-300))) + 1e-12
        signal = scale * np.diag(shape)
        noise = max(np.median(np.maximum(variances - signal, variances / 2)), _LEAST_NOISE_V2)
        balanced = (
            signal.mean() * BALANCED_SHARE / np.diagonal(prior.balanced, axis1=1, axis2=2)[:, places].mean(axis=1)
        )
        return cls(
            balanced,
            np.full(len(sample.timing), TIMING_SCALE),
            scale,
            float(signal.mean()) * SUPPLY_SHARE,
            np.full(len(places), noise),
        )


class Kriging:
    """`places` is per channel. `phasors` is (channels, 2): the expected direction, short where a phase is in doubt."""

    def __init__(self, sample: Sample, prior: Prior, scales: Scales, places: IntArray, phasors: FloatArray) -> None:
        self.sample, self.prior, self.scales, self.places, self.phasors = sample, prior, scales, places, phasors
        self.axes = np.ascontiguousarray(phasors.T)
        self._shapes, self._uneven = block(prior.balanced, places), block(prior.unbalanced, places)
        self.unbalanced = scales.unbalanced * self._uneven + scales.supply_unbalance

        # A meter's own channels are on different phases, whichever those are.
        self._alike = np.where(sample.meter[:, None] == sample.meter, -0.5, phasors @ phasors.T)
        np.fill_diagonal(self._alike, 1)
        model = np.tensordot(scales.balanced, self._shapes, 1) + self.unbalanced * self._alike
        model += sample.timing.T * scales.timing @ sample.timing
        # A channel with few slots is a poor witness for the others.
        unseen = sample.slots.max() / sample.slots - 1
        self._padding = unseen * (scales.noise + np.diag(self.unbalanced) / np.sqrt(sample.slots.max()))
        model[np.diag_indices_from(model)] += scales.noise + self._padding

        inverse = invert(model)
        totals = inverse.sum(axis=0)
        self.supply: FloatArray = totals / totals.sum()
        """The weights that estimate the supply's movement."""
        self.precision: FloatArray = inverse - np.outer(totals, self.supply)
        self.mixed: FloatArray = times(self.precision, sample.covariance)
        self.spread: FloatArray = times(self.mixed, self.precision)

    def believing(self, phasors: FloatArray) -> "Kriging":
        return Kriging(self.sample, self.prior, self.scales, self.places, phasors)

    @cached_property
    def meter_noise(self) -> FloatArray:
        """Per channel: the part of its noise that is usual for its kind of meter, and so taken to be white."""
        return np.minimum(self.scales.noise, _typical(self.scales.noise, self.sample))

    def rescaled(self) -> Scales:
        """One fixed-point step towards the scales of greatest likelihood."""

        def factor(shape: FloatArray) -> float:
            seen, expected = np.vdot(self.spread, shape), np.vdot(self.precision, shape)
            return float(np.clip(seen / expected, 0.3, 3)) if expected > 0 else 1.0

        old, slots = self.scales, self.sample.slots
        # The padding is not the channel's noise, so it is taken out of the residual variance that the model expects.
        seen, expected = (
            np.diag(self.spread) / np.diag(self.precision) ** 2,
            1 / np.diag(self.precision) - self._padding,
        )
        noise = old.noise * np.clip(seen / np.maximum(expected, old.noise), 0.1, 30)
        noise = (slots * noise + PEER_SLOTS * _typical(noise, self.sample)) / (slots + PEER_SLOTS)
        signal = np.diag(self.unbalanced)
        return Scales(
            old.balanced * [factor(shape) for shape in self._shapes],
            np.maximum(old.timing * [factor(np.outer(row, row)) for row in self.sample.timing], 1),
            old.unbalanced * factor(self._uneven * self._alike),
            old.supply_unbalance * factor(self._alike),
            np.maximum(noise, LEAST_NOISE * (signal + signal.mean()) + _LEAST_NOISE_V2),
        )

    def common_movements(self, count: int) -> FloatArray:
        """(channels, count): each channel's share of the largest movements of the voltages' balanced part."""
        balanced = np.tensordot(self.scales.balanced, self._shapes, 1)
        # A few steps of subspace iteration find the principal axes well enough.
        axes = balanced[:, np.linspace(0, len(balanced) - 1, 4 * count).astype(int)]
        for _ in range(2):
            axes = np.linalg.qr(axes - axes.mean(axis=0))[0]
            weights = balanced @ axes
            axes = balanced @ (self.spread @ weights)
        variances, turns = np.linalg.eigh(weights.T @ self.spread @ weights)
        kept = np.flatnonzero(variances > 1e-4 * variances[-1] + 1e-20)[-min(count, len(balanced) // 8 + 1) :]
        return np.asarray(self.mixed.T @ (weights @ turns[:, kept] / np.sqrt(variances[kept])))

    def unexplained(self, members: IntArray) -> FloatArray:
        """(meters, width, width): the covariance that the model expects to remain of each meter's channels."""
        own = self.precision[members[:, :, None], members[:, None, :]]
        return 1 / own if members.shape[1] == 1 else np.asarray(np.linalg.inv(own), dtype=np.float64)

    def witnesses(self, members: IntArray) -> FloatArray:
        """(meters, 2, channels): weights on `P x` that estimate the unbalance at a meter from all the others.

        `members` is (meters, width), their channels.
        """
        weights = self.unbalanced[members[:, 0], None, :] * self.axes
        leak = self.unexplained(members) @ (self.precision[members] @ weights.mT)
        weights[np.arange(len(members))[:, None], :, members] -= leak
        return weights

    def group_witnesses(self, groups: BoolArray, kernels: FloatArray) -> FloatArray:
        """The same for groups. `kernels` is (groups, channels): the unbalance that each shares with each channel."""
        weights = kernels[:, None, :] * self.axes
        for weight, leak, inside in zip(weights, times(weights, self.precision), groups, strict=True):
            members = np.flatnonzero(inside)
            weight[:, members] -= solve(block(self.precision, members), leak[:, members].T).T
        return weights


def _typical(values: FloatArray, sample: Sample) -> FloatArray:
    typical = np.empty_like(values)
    for kind in (sample.of_box, ~sample.of_box):
        typical[kind] = np.sort(values[kind])[(kind.sum() - 1) // 2] if kind.any() else 0
    return typical
