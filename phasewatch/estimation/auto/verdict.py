"""One probability per meter, from every kind of doubt."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray
from phasewatch.estimation.auto.fit import Fit
from phasewatch.estimation.auto.strangers import unexplained

CONFIRMED = 0.998
MOST_CERTAIN = 0.9999
"""No model deserves more."""
SUSPECT = 0.98
"""The most for a meter whose evidence may be something else than its phase."""
MISTIMED_QUANTILE, TIMING_LEAK = 0.8, 2.0
MOVED_DOUBT = 5
"""Fitting the best of many places proves less than fitting the listed one. It multiplies a small doubt by this."""


@dataclass(frozen=True)
class Verdict:
    """Per meter of a fit: the probabilities that it ..."""

    own: FloatArray
    """... is in step with those around it,"""
    tied: FloatArray
    """... that those are in step with the anchor,"""
    unmoved: FloatArray
    """... and that it has not been reconnected without an alarm."""
    suspect: BoolArray
    """It could be a stranger."""
    mistimed: BoolArray
    """The area's meters differ more by their timing than the phases do at its place."""

    @classmethod
    def of(cls, fit: Fit, move_odds: Mapping[str, float]) -> Self:
        first, solution, suspect = fit.cohort.sample.first, fit.solution, unexplained(fit.solution) & fit.on_grid
        own = solution.own[first]
        own = np.where(solution.moved[first], np.maximum(1 - MOVED_DOUBT * (1 - own), np.minimum(own, SUSPECT)), own)
        odds = np.array([move_odds.get(meter.device.name, 0) for meter in fit.cohort.meters])
        kriging = solution.kriging
        timing = np.quantile((fit.cohort.sample.timing**2).sum(axis=0), MISTIMED_QUANTILE)
        mistimed = np.diag(kriging.unbalanced)[first] - kriging.scales.supply_unbalance < TIMING_LEAK * timing
        own = np.where(suspect | mistimed, np.minimum(own, SUSPECT), own)
        return cls(own, solution.tied[first], 1 / (1 + odds), suspect, mistimed)

    @property
    def probability(self) -> FloatArray:
        """Rounded down to four places. A weak group is weak for its weak members, so those two doubts are one."""
        probability = np.minimum(self.own, self.tied) * self.unmoved
        return np.asarray(np.minimum(np.floor(1e4 * probability + 1e-6) / 1e4, MOST_CERTAIN))
