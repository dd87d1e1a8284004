"""Meters that do not follow this transformer."""

import numpy as np

from phasewatch.arrays import BoolArray
from phasewatch.auto.cohorts import Cohort
from phasewatch.auto.solver import Solution

CHANCE = 0.05
FOLLOW = 0.5
"""A meter that shows less than this share of a movement does not follow it."""


def strangers(cohort: Cohort, solution: Solution) -> BoolArray:
    """Per meter. The anchor is never one: it defines the area."""
    sample = cohort.sample
    foreign = np.logical_and.reduceat(_other_supply(cohort) | _other_loads(solution), sample.first)
    return np.asarray(foreign & (np.arange(len(foreign)) != sample.anchor))


def _other_supply(cohort: Cohort) -> BoolArray:
    """Channels that lack the movement which the boxes share with nearly everyone.

    The test is against the boxes alone, because strangers from one transformer fit each other well.
    """
    sample, covariance = cohort.sample, np.nan_to_num(cohort.fast_covariance)
    witnesses = sample.of_box & (sample.meter != sample.meter[:, None])
    shared = np.sum(covariance * witnesses, axis=1) / np.maximum(witnesses.sum(axis=1), 1)
    # The box nearest the transformer has the least, and each of its channels shares that much with the other two.
    siblings = (sample.meter == sample.meter[:, None]) & sample.of_box & ~np.eye(len(shared), dtype=bool)
    calmest = np.min(np.sum(covariance * siblings, axis=1) / 2, where=siblings.sum(axis=1) == 2, initial=np.inf)
    common = min(float(calmest), float(np.median(shared)))
    boxes = covariance[np.ix_(sample.of_box, sample.of_box)].mean()
    error = np.sqrt(np.abs(np.diag(covariance) * boxes) * (2 / sample.slots + CHANCE**2))
    return np.asarray((shared + 3 * error < common) & (shared < FOLLOW * common) & witnesses.any(axis=1))


def _other_loads(solution: Solution) -> BoolArray:
    """Channels that share the medium voltage, but not the loads of their listed place or of any other.

    They have loads of their own, so a home that is merely listed too far from the transformer is not one of them.
    """
    kriging = solution.kriging
    excess = kriging.scales.noise - kriging.meter_noise
    significant = excess > kriging.meter_noise * (0.1 + 4 * np.sqrt(2 / kriging.sample.slots))
    homeless = (solution.greatest_gain < 1) & ~solution.moved
    explained = np.diag(kriging.unbalanced)
    return np.asarray(significant & (homeless & (solution.greatest_gain < 0.7) | solution.moved & (excess > explained)))
