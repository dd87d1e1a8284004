"""Meters that are not where the files say: on another supply, or at another place of the grid."""

from dataclasses import dataclass

import numpy as np

from phasewatch.arrays import BoolArray
from phasewatch.estimation.auto.kriging.search import Solution
from phasewatch.estimation.auto.statistics.running import AutoStatistics
from phasewatch.model.channels import Layout

FOLLOWS = 0.5
"""A meter that surely shows less than this share of a movement does not follow it."""
FOLLOWS_STEPS = 0.3
"""The same for the supply's steps. A real meter that records means among snapshots shows 0.35 to 0.5 of them."""


def other_supply(statistics: AutoStatistics, layout: Layout, live: BoolArray, anchor: range) -> BoolArray:
    """Per channel: its device has a supply of its own, and lacks the one that the area shares.

    Behind a calm supply the area's median is only its largest feeder's load, which other meters rightly lack. So
    nobody is foreign unless the median moves more than the meters differ, and the `anchor` channels follow it.
    """
    squares, cross, supply = statistics.with_supply.swapaxes(0, 1) + 1e-30
    # A channel's own movement is its deviation plus the supply's. Each array is (levels and steps, channels).
    own, gain = (squares + 2 * cross) / supply + 1, cross / supply + 1
    # Successive steps share a reading, so four standard errors take five of those of independent slots.
    error = 5 * np.sqrt(np.maximum(own[1] - gain[1] ** 2, 0) / np.maximum(statistics.stepped, 1))
    lacks = (gain[1] < np.minimum(FOLLOWS_STEPS, 1 - error)) & (gain[0] ** 2 < FOLLOWS * own[0]) & (own[0] > FOLLOWS**2)
    if live.sum() < 3 or np.median((supply - squares)[0, live]) <= 0 or (live & (gain[0] < FOLLOWS))[anchor].any():
        return np.zeros(len(live), dtype=bool)
    return np.asarray(live & (np.bincount(layout.owner, live & ~lacks) == 0)[layout.owner])


@dataclass(frozen=True)
class Places:
    """How the meters fit their places in the grid file."""

    misfit: BoolArray
    """Per meter: it lacks the unbalance at its place, or has more movement of its own than there is."""
    beside: dict[int, int]
    """A misfit -> the meter whose place suits it better."""
    astray: BoolArray
    """Per meter: it follows no place. It may be at the busbar, or behind another transformer."""
    outsider: BoolArray
    """Per meter: it is astray, and has the movement of loads that no meter here feels."""


def check_places(solution: Solution) -> Places:
    kriging, sample = solution.kriging, solution.kriging.sample
    noise = kriging.meter_noise
    own, chance = kriging.scales.noise - noise, 3 * noise * np.sqrt(2 / sample.slots[sample.meter])
    lacking = solution.greatest_gain < FOLLOWS
    restless = np.logical_and.reduceat(own > kriging.unbalance_variance + chance + noise / 2, sample.first)
    misfit = lacking | restless

    covariance, beside = sample.covariance(), {}
    signal = np.diag(covariance) - noise
    for meter in np.flatnonzero(misfit).tolist():
        channel = sample.first[meter]
        distance = np.where(misfit[sample.meter], np.inf, signal[channel] + signal - 2 * covariance[channel])
        if distance.min() < FOLLOWS * own[channel]:
            beside[meter] = int(sample.meter[distance.argmin()])
    # A home that was reconnected in mid-window still shows about half of the unbalance.
    astray = solution.greatest_gain < FOLLOWS / 1.5
    astray[list(beside)] = False
    return Places(misfit, beside, astray, astray & np.logical_and.reduceat(own > chance + noise / 2, sample.first))
