"""What the solver is given: the covariance of meters that have enough slots in common."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray, IntArray

BATCH = 256
"""Meters or groups weighed at once, which bounds the memory that it takes."""


@dataclass(frozen=True)
class Sample:
    covariance: FloatArray
    """(channels, channels) in V squared, of the deviations from the mean of all channels."""
    timing: FloatArray
    """(shapes, channels): see `timing_loadings`."""
    slots: FloatArray
    """Per channel: the slots that it typically shares with another."""
    slot_s: int
    meter: IntArray
    """Per channel: its meter, ascending."""
    label: IntArray
    """Per channel: 0, 1 or 2 for L1, L2 or L3."""
    is_box: BoolArray
    """Per meter."""
    anchor: int | None
    """The meter that names the phases, if it is among them."""

    @cached_property
    def first(self) -> IntArray:
        """Per meter: its first channel."""
        return np.searchsorted(self.meter, np.arange(len(self.is_box)))

    @cached_property
    def width(self) -> IntArray:
        """Per meter: its number of channels."""
        return np.bincount(self.meter)

    @cached_property
    def of_box(self) -> BoolArray:
        """Per channel."""
        return self.is_box[self.meter]

    @cached_property
    def batches(self) -> list[IntArray]:
        """The channels as (meters, width), in batches of one kind and width."""
        kinds = 2 * self.width + self.is_box
        whole = [self.first[kinds == kind, None] + np.arange(kind // 2) for kind in np.unique(kinds)]
        return [part[k : k + BATCH] for part in whole for k in range(0, len(part), BATCH)]


def centred(distances: FloatArray) -> FloatArray:
    """The covariance about the channels' mean, from the variances of their pairwise differences."""
    means = distances.mean(axis=0)
    return np.asarray((means[:, None] + means - means.mean() - distances) / 2)


def about(covariance: FloatArray, reference: BoolArray) -> FloatArray:
    """The covariance about the mean of some channels."""
    with_mean = covariance[:, reference].mean(axis=1)
    return np.asarray(covariance - with_mean - with_mean[:, None] + with_mean[reference].mean())
