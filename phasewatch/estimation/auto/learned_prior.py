"""The prior without a grid: a tree of places, learned from which meters move together.

Two meters covary by as much as their paths to the transformer overlap: positively on the same phase, and through
the neutral negatively on different ones. Clustering on the size of that covariance recovers the branches without
presuming any phase.
"""

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from phasewatch.arrays import FloatArray
from phasewatch.estimation.auto.prior import Prior, Tolerance
from phasewatch.estimation.auto.sample import Sample, about

# The tree joins whatever correlates most, also by chance, and is then judged on the same data. So it is trusted less
# than a grid file, above all for the links between groups.
METER_TOLERANCE = Tolerance(chance=0.08, response=0.1, lopsided=0.3, shortfall=2.0, unrelated=0.02)
GROUP_TOLERANCE = Tolerance(chance=0.1, response=0.2, lopsided=0.4, shortfall=0.0, unrelated=0.005)
BEARABLE_DOUBT = 0.03
MOST_PATTERNS = 10
SLOTS_PER_PATTERN = 15


def learned_prior(sample: Sample) -> Prior:
    """Every meter is a place of its own."""
    covariance = _about_the_source(sample.covariance - sample.timing.T @ sample.timing)
    patterns = _balanced_patterns(covariance, sample)
    covariance -= patterns @ patterns.T
    variances = np.diag(covariance)
    chance = np.sqrt(np.abs(np.outer(variances, variances)) / np.minimum.outer(sample.slots, sample.slots))
    shared = np.abs(covariance) - chance
    shared = np.maximum.reduceat(np.maximum.reduceat(shared, sample.first, axis=0), sample.first, axis=1)

    top = shared.max()
    tree = hierarchy.linkage(squareform(top - shared, checks=False), "average")
    order = hierarchy.leaves_list(tree)
    place = np.argsort(order)
    overlap = (top - squareform(hierarchy.cophenet(tree)))[np.ix_(order, order)]
    np.fill_diagonal(overlap, 0)
    overlap = np.maximum(overlap, 0) + 1e-3 * abs(top) + 1e-12
    # A meter's own variance is hidden in its noise. It lies a little beyond its last fork.
    np.fill_diagonal(overlap, 1.1 * overlap.max(axis=1))

    spans = [(int(k), int(k) + 1) for k in place]
    for left, right in tree[:, :2].astype(int):
        spans.append((min(spans[left][0], spans[right][0]), max(spans[left][1], spans[right][1])))
    loadings = (np.add.reduceat(patterns, sample.first) / sample.width[:, None])[order]
    balanced = np.stack([overlap, loadings @ loadings.T + 1e-12])
    branches, meshes = np.array(spans[len(place) :]), np.zeros((0, len(place)), dtype=bool)
    return Prior(balanced, overlap, branches, meshes, place, METER_TOLERANCE, GROUP_TOLERANCE, BEARABLE_DOUBT)


def _about_the_source(covariance: FloatArray) -> FloatArray:
    """The covariance about the mean of the calmer half of the channels: those nearest the transformer."""
    activity = (covariance**2).sum(axis=1) - np.diag(covariance) ** 2
    return about(covariance, activity <= np.median(activity))


def _balanced_patterns(covariance: FloatArray, sample: Sample) -> FloatArray:
    """(channels, patterns): what each channel shares with the means of the three-phase meters.

    Sunshine and three-phase loads move all phases alike, and would pass for a shared phase.
    """
    means = (sample.meter[:, None] == np.flatnonzero(sample.width == 3)) / 3
    variances, axes = np.linalg.eigh(means.T @ covariance @ means)
    count = int(np.clip(sample.slots.mean() / SLOTS_PER_PATTERN, 1, MOST_PATTERNS))
    kept = np.flatnonzero(variances > 1e-9)[-count:]
    return np.asarray(covariance @ means @ axes[:, kept] / np.sqrt(variances[kept]))
