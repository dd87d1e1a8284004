"""Whether a series follows its own area's references or another area's, and how sure that is.

The medium voltage moves all areas alike, so it cancels in a contrast: the difference of two references of one area.
A series that an area does not feed is therefore independent of that area's contrasts. docs/transformers.md gives the
equations, and benchmarks/transformer_accuracy.py measures what the limits below find and what they mistake.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray
from phasewatch.estimation.transformers.regression import VARIANCE_INFLATION, Fit, Gain, Regression

CERTAIN_Z = 5.0
"""Chance reaches it in one test of three million."""
SIGNIFICANT_Z = 3.0
LEAST_ADVANTAGE = 0.2
LEAST_GAIN = 0.3
"""Shared sunshine and shared sampling times are significant in a long window too, but they explain little."""
LARGE_GAIN = 0.5
DOMINANCE = 5
LEAST_WEIGHT = 0.75
"""Noise in the references shifts some weight to the own area, so a foreign meter's may fall short of 1."""
SAMPLES_PER_PARAMETER = 3


@dataclass(frozen=True)
class Evidence:
    """Each figure is an array with a value per target. The masks select among the regression's regressors."""

    regression: Regression
    shared: BoolArray
    """The regressors that every fit has."""
    own: BoolArray
    other: BoolArray

    @cached_property
    def own_fit(self) -> Fit:
        return self.regression.fit(self.shared | self.own)

    @cached_property
    def other_fit(self) -> Fit:
        return self.regression.fit(self.shared | self.other)

    @cached_property
    def _with_own_contrasts(self) -> Fit:
        return self.regression.fit(self.shared | self.other, self.own)

    @cached_property
    def _with_other_contrasts(self) -> Fit:
        return self.regression.fit(self.shared | self.own, self.other)

    @cached_property
    def own_gain(self) -> Gain:
        """What the own area's contrasts add to the other area's references."""
        return Gain.between(self.other_fit, self._with_own_contrasts)

    @cached_property
    def other_gain(self) -> Gain:
        """What the other area's contrasts add to the own area's references."""
        return Gain.between(self.own_fit, self._with_other_contrasts)

    @cached_property
    def lead(self) -> FloatArray:
        """By how many standard deviations the other area's gain is more significant than the own area's."""
        return self.other_gain.z - np.maximum(self.own_gain.z, 0)

    def lead_of(self, own: BoolArray, other: BoolArray) -> FloatArray:
        """The same for the contrasts among some of each area's references."""
        ours = Gain.between(self.other_fit, self.regression.fit(self.shared | self.other, own & self.own))
        theirs = Gain.between(self.own_fit, self.regression.fit(self.shared | self.own, other))
        return theirs.z - np.maximum(ours.z, 0)

    @cached_property
    def advantage(self) -> FloatArray:
        """ln(residual variance on the own references / on the other area's); 0 where the samples are too few."""
        enough = self.regression.samples >= SAMPLES_PER_PARAMETER * self._with_other_contrasts.parameters
        return np.where(enough, np.log(self.own_fit.variance() / self.other_fit.variance()), 0)

    @cached_property
    def weight(self) -> tuple[FloatArray, FloatArray]:
        """The sum of the other area's coefficients in a fit on both, with its standard error.

        A home's voltage contains its own transformer's voltage once and no other's, so the sum should be 1 or 0.
        """
        return self.regression.coefficient_sum(self.shared | self.own, self.other)

    def weight_exceeds(self, value: float, z: float) -> BoolArray:
        """By `z` standard errors. With a negative `z`, this says that the weight is not clearly less than `value`."""
        weight, error = self.weight
        return weight - z * error > value

    def foreign(self, parts: Sequence[BoolArray], by_weight: BoolArray) -> BoolArray:
        """Whether the other area surely feeds the target.

        For the targets `by_weight`, a clear weight is enough, since an area with a stiff grid has next to no contrasts.
        Under a calm supply it is the weight that is vague, and a large gain is enough.
        """
        own, other = self.own_gain, self.other_gain
        by_contrasts = (self.lead > CERTAIN_Z) & (other.size > LEAST_GAIN)
        by_weight = by_weight & (self.advantage > 2 * other.size)  # or else contrasts, too weak to trust, made it
        foreign = self.weight_exceeds(0.5, SIGNIFICANT_Z) & (by_weight | by_contrasts)
        foreign |= by_contrasts & (other.size > LARGE_GAIN)
        # Some gain from the own area may come from shared causes, if all else is beyond doubt.
        dominant = (other.size > np.maximum(LARGE_GAIN, DOMINANCE * own.size)) & self.weight_exceeds(1, -SIGNIFICANT_Z)
        foreign &= (own.z < SIGNIFICANT_Z) | dominant
        return foreign & (self.advantage > LEAST_ADVANTAGE) & self.unrefuted(parts)

    def unrefuted(self, parts: Sequence[BoolArray]) -> BoolArray:
        """Whether the weight could be a foreign meter's, and none of the `parts` of the slots favours the own area."""
        refuted = np.any([self._favours_own(part) for part in parts], axis=0)
        return np.asarray(self.weight_exceeds(LEAST_WEIGHT, -2) & ~refuted)

    def supported(self, by_weight: BoolArray) -> BoolArray:
        """Whether the other area fits better and has significant evidence, whatever speaks against it."""
        significant = (self.other_gain.z > SIGNIFICANT_Z) | (by_weight & self.weight_exceeds(0.5, 2))
        return np.asarray(significant & (self.advantage > 0))

    def doubtful(self) -> BoolArray:
        """Whether more speaks for the other area than for the own."""
        own, other = self.own_gain, self.other_gain
        by_contrasts = (other.z > SIGNIFICANT_Z) & (other.size > 2 * own.size) & self.weight_exceeds(0.5, -1)
        by_weight = (own.z < SIGNIFICANT_Z) & self.weight_exceeds(0.5, SIGNIFICANT_Z)
        return np.asarray((by_contrasts | by_weight) & (self.advantage > 0))

    def _favours_own(self, slots: BoolArray) -> BoolArray:
        """Whether the own area's gain in some slots exceeds the other's by two standard errors."""
        own = self.other_fit.variance(slots) / self._with_own_contrasts.variance(slots)
        other = self.own_fit.variance(slots) / self._with_other_contrasts.variance(slots)
        # A gain G from n samples has the variance 4 (1 - exp(-G)) / n, which is about 1 / n for the gains at stake.
        samples = np.maximum(self.regression.samples * slots.mean(), 1)
        return np.asarray(np.log(own / other) > 2 * np.sqrt(VARIANCE_INFLATION / samples))
