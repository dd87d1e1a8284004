"""Meters that do not follow this transformer."""

import numpy as np

from phasewatch.arrays import BoolArray
from phasewatch.estimation.auto.cohorts import Cohort
from phasewatch.estimation.auto.sample import Sample
from phasewatch.estimation.auto.solver import Solution

CHANCE = 0.05
"""The correlation of the fast movements of two unrelated supplies."""
UNRELATED_GAIN = 0.7
"""A meter that surely feels less than this of the unbalance at its place is not there."""
OWN_SHARE = 1.5
"""Of the unbalance at a meter's place: with more movement than that of its own, it is an outsider there."""
BUSBAR = 4.0
"""A place with less than this many times the transformer's unbalance says little that a neighbour's would not."""
FOLLOW = 0.5
"""A meter that shows less than this share of a movement does not follow it."""


def other_supply(cohort: Cohort) -> BoolArray:
    """Meters that lack the movement which the boxes share with nearly everyone.

    The test is against the boxes alone, because strangers from one transformer fit each other well.
    """
    sample, covariance = cohort.sample, np.nan_to_num(cohort.fast_covariance)
    witnesses = sample.of_box & (sample.meter != sample.meter[:, None])
    shared = np.sum(covariance * witnesses, axis=1) / np.maximum(witnesses.sum(axis=1), 1)
    # What the three channels of the calmest box share is the supply, since that box is nearest the transformer.
    triples = sample.first[sample.is_box & (sample.width == 3), None] + np.arange(3)
    pairs, variances = covariance[triples, np.roll(triples, 1, axis=1)].mean(axis=1), np.diag(covariance)[triples]
    supply = float(pairs[np.argmin(variances.mean(axis=1) - pairs)]) if len(triples) else 0
    common = min(supply, float(np.median(shared)))
    boxes = covariance[np.ix_(sample.of_box, sample.of_box)].mean()
    error = np.sqrt(np.abs(np.diag(covariance) * boxes) * (2 / sample.slots + CHANCE**2))
    return _meters(sample, (shared + 3 * error < common) & (shared < FOLLOW * common) & witnesses.any(axis=1))


def other_loads(solution: Solution) -> BoolArray:
    """Meters that share the medium voltage, but not the loads of their listed place or of any other.

    They have loads of their own, so a home that is merely listed too far from the transformer is not one of them.
    """
    kriging = solution.kriging
    beyond_chance = solution.excess > 3 * np.sqrt(2 / kriging.sample.slots) * kriging.meter_noise
    adrift = solution.moved & beyond_chance & _on_its_own(solution)
    return _meters(kriging.sample, adrift | solution.misfit & (solution.greatest_gain < UNRELATED_GAIN))


def unexplained(solution: Solution) -> BoolArray:
    """Meters that could be strangers, by a grid file: outsiders at their place, and those moved to the transformer.

    Transformers on one medium-voltage line share its unbalance and the weather, which can give a stranger a phase.
    """
    kriging = solution.kriging
    at_transformer = kriging.scales.unbalanced * kriging.prior.unbalanced[0, 0] + kriging.scales.supply_unbalance
    at_busbar = solution.moved & (np.diag(kriging.unbalanced) < BUSBAR * at_transformer)
    return _meters(kriging.sample, at_busbar | solution.misfit & _on_its_own(solution))


def _on_its_own(solution: Solution) -> BoolArray:
    return np.asarray(solution.excess > OWN_SHARE * np.diag(solution.kriging.unbalanced))


def _meters(sample: Sample, channels: BoolArray) -> BoolArray:
    """Those of which all channels are flagged. The anchor is never a stranger: it defines the area."""
    return np.asarray(np.logical_and.reduceat(channels, sample.first) & (np.arange(len(sample.first)) != sample.anchor))
