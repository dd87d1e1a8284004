"""From an area's statistics to samples that the solver can use.

Two meters that each read once an hour, at different quarters, never share a slot. Making up their covariance would
make up evidence. So the meters are dealt into cohorts in which every pair has enough in common, and each cohort is
solved with whichever other meters overlap all of it. Usually there is just one.
"""

from dataclasses import dataclass

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray, IntArray
from phasewatch.estimation.auto.algebra import block
from phasewatch.estimation.auto.sample import Sample, centred
from phasewatch.estimation.auto.statistics import AutoStatistics
from phasewatch.estimation.auto.timing import timing_loadings
from phasewatch.model.channels import Layout, Meter

LEAST_SLOTS = 8
LEAST_OVERLAP = 0.2
"""Of the slots of the one that has fewer."""
# Slow movements hold much of the signal, and all of a meter's drift. They count half when neighbours differ by this
# share more in their levels than in their fast parts.
SLOW_EXCESS = 0.04
_V2 = 1e-6


@dataclass(frozen=True)
class Cohort:
    meters: list[Meter]
    columns: IntArray
    """The area's column for each of the sample's channels."""
    sample: Sample
    fast_covariance: FloatArray
    """Of the channels' fast parts with the supply's movement left in, in V squared; NaN where it is not known."""


def live_channels(statistics: AutoStatistics, layout: Layout) -> BoolArray:
    """Those with enough slots, also beside their meter's best channel."""
    best = np.zeros(len(layout.meters))
    np.maximum.at(best, layout.owner, statistics.used)
    return np.asarray(statistics.used >= np.maximum(LEAST_SLOTS, LEAST_OVERLAP * best[layout.owner]))


def find_cohorts(statistics: AutoStatistics, layout: Layout, anchor: Meter | None) -> list[Cohort]:
    """Each has a box and at least one other meter. A meter's own cohort is the first that holds it."""
    columns = np.flatnonzero(live_channels(statistics, layout))
    if not len(columns):
        return []
    owners, first, owner = np.unique(layout.owner[columns], return_index=True, return_inverse=True)
    meters = [layout.sending[k] for k in owners]
    used, count = statistics.used[columns], statistics.level.count()
    np.fill_diagonal(count, np.append(statistics.used, 0))
    apart = block(count, columns) < np.maximum(LEAST_SLOTS, LEAST_OVERLAP * np.minimum.outer(used, used))
    apart = np.logical_or.reduceat(np.logical_or.reduceat(apart, first, axis=0), first, axis=1)

    is_box = np.array([meter.device.kind == "box" for meter in meters])
    order = np.lexsort((-used[first], np.array([meter is not anchor for meter in meters]), ~is_box))
    level, fast = statistics.level.variance() * _V2, statistics.fast.variance() * _V2
    cohorts = []
    for members in _cliques(apart, order, is_box):
        kept = members[owner]
        chosen, picked = [meter for meter, member in zip(meters, members, strict=True) if member], columns[kept]
        meter = np.unique(owner[kept], return_inverse=True)[1]
        covariance = centred(_blend(block(level, picked), block(fast, picked)))
        slots = np.sort(block(count, picked), axis=1)[:, (len(picked) - 1) // 2]
        sample = Sample(
            covariance=covariance,
            timing=timing_loadings(statistics.timing, picked, covariance, slots, np.isin(picked, statistics.anchor)),
            slots=slots,
            slot_s=statistics.slot_s,
            meter=meter,
            label=picked - np.array([member.columns[0] for member in chosen])[meter],
            is_box=is_box[members],
            anchor=next((k for k, member in enumerate(chosen) if member is anchor), None),
        )
        own = fast[-1, picked]
        cohorts.append(Cohort(chosen, picked, sample, (own[:, None] + own - block(fast, picked)) / 2))
    return cohorts


def _cliques(apart: BoolArray, order: IntArray, is_box: BoolArray) -> list[BoolArray]:
    """Sets of meters of which no two are `apart`, each as large as it can be, taking meters in `order`."""
    if not apart.any():
        return [np.ones(len(order), dtype=bool)] if len(order) > 1 and is_box.any() else []
    cliques: list[BoolArray] = []
    done = np.diag(apart).copy()
    for seed in order:
        if done[seed]:
            continue
        members, allowed = np.zeros(len(order), dtype=bool), ~apart[seed] & ~np.diag(apart)
        for k in order[np.argsort(done[order] & ~is_box[order], kind="stable")]:
            if allowed[k]:
                members[k] = True
                allowed &= ~apart[k]
        done |= members
        if members.sum() > 1 and is_box[members].any():
            cliques.append(members)
    return cliques


def _blend(level: FloatArray, fast: FloatArray) -> FloatArray:
    """Lean on the levels where white noise is all that sets neighbours apart, and otherwise on the fast parts."""
    fast = np.where(np.isnan(fast), level, fast)
    pair = np.arange(len(level)), (level + fast + np.diag(np.full(len(level), np.inf))).argmin(axis=1)
    excess = max(float(np.median((level[pair] + _V2) / (fast[pair] + _V2))) - 1, 0)
    return fast + (level - fast) / (1 + (excess / SLOW_EXCESS) ** 2)
