"""The references of two areas, side by side, as the regressors of one regression."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray, IntArray
from phasewatch.estimation.transformers.evidence import (
    CERTAIN_Z,
    DOMINANCE,
    LEAST_ADVANTAGE,
    LEAST_GAIN,
    SIGNIFICANT_Z,
    Evidence,
)
from phasewatch.estimation.transformers.regression import VARIANCE_INFLATION, Regression, dependence_z, unit, without
from phasewatch.estimation.transformers.steps import interquartile_mean
from phasewatch.estimation.transformers.summary import NO_CLUSTER, SummarisedArea, Summary
from phasewatch.model.results import PHASES
from phasewatch.settings import DAY_S

SUSPECT_Z = 2.5
"""Low, because a needless suspicion costs little more than time."""
SHARED_CAUSE = 0.9
"""Two areas may have a cause in common if the largest canonical correlation of their contrasts is higher."""
_SHARED = 2
"""The first regressors are the supply's steps in the slot before and in the slot after."""


@dataclass(frozen=True)
class Sides:
    """Masks of the regressors that speak for each area."""

    own: BoolArray
    other: BoolArray
    moved: BoolArray
    """The own area's references that the other area feeds."""


class Pair:
    """Two areas over some slots. The regressors are the shared ones, the own references, and the other area's."""

    def __init__(self, own: SummarisedArea, other: Summary, slots: IntArray, slot_s: int, neighbour: bool) -> None:
        """Any area with a stiff grid resembles a meter that lacks its own area's voltage drop. So only a `neighbour`,
        which is a likely place for the meter anyway, can be named without evidence from its contrasts."""
        self._area, self._rows = own, slots - own.summary.stop
        self._by_weight = neighbour and own.busbar_is_metered
        ours, theirs = own.summary.references[self._rows], other.references[slots - other.stop]
        # A meter that reads at its own minute, or by a wrong clock, also follows the supply of the adjacent slots.
        supply, at = np.zeros(slots[-1] - slots[0] + 3), slots - slots[0] + 1
        supply[at] = ours.mean(axis=1) + theirs.mean(axis=1)
        self._x = np.column_stack([supply[at - 1], supply[at + 1], ours, theirs])

        column, split = np.arange(self._x.shape[1]), _SHARED + ours.shape[1]
        self._shared, self._other = column < _SHARED, column >= split
        self._own = ~self._shared & ~self._other
        self._own_anchor = self._own & (column < _SHARED + own.anchor_channels)
        self._anchored = np.concatenate([[False] * _SHARED, own.summary.anchored, other.anchored])
        self._source = np.concatenate([column[:_SHARED], own.summary.sources + _SHARED, other.sources + split])
        self._phases = np.array([""] * split + list(other.phases), dtype="U1")
        self.regressor_of = np.where(own.cluster == NO_CLUSTER, NO_CLUSTER, own.cluster + _SHARED)
        """For each of the own channels, the regressor that it is part of."""

        # Sunshine cannot explain all quarters of the day, and an earlier switching cannot explain the newest slots.
        quarter = slots * slot_s % DAY_S * 4 // DAY_S
        self._parts = [quarter == k for k in np.unique(quarter)] + [slots >= np.quantile(slots, 0.8)]
        self._own_tied = self._tied(self._own, self._other)

    def series(self, channels: IntArray) -> FloatArray:
        """(slots, channels): the steps of some of the own channels."""
        steps = self._area.steps
        return steps.deviation[np.ix_(self._rows, channels)] + steps.centre[self._rows, None]

    def suspects(self) -> BoolArray:
        """The cheap first test: the own channels whose innovations, or whose cluster, depend on the other area.

        Once an own cluster is in doubt, all channels are suspects, because the innovations rest on that cluster.
        """
        if self._own_tied.any() and (self._own & ~self.sides.own).any():
            return np.ones(len(self.regressor_of), dtype=bool)
        z = dependence_z(self._area.innovations[self._rows], self._x[:, self._other], self._x[:, ~self._other])
        # The test is blind to a channel that is a reference by itself, as in a small area.
        alone = self._own & ~self._own_anchor & ((self.regressor_of[:, None] == np.arange(len(self._own))).sum(0) == 1)
        return (z > SUSPECT_Z) | np.isin(self.regressor_of, np.flatnonzero(self._own_tied | alone))

    @cached_property
    def sides(self) -> Sides:
        """A switched feeder has clusters of its own, by which it would vouch for itself and draw the meters of its
        true area to it. So a cluster that is tied to the opposite area counts only once the others have placed it."""
        tied = self._own_tied | self._tied(self._other, self._own)
        own, other, moved = self._own & (~tied | self._own_anchor), self._other & ~tied, np.zeros_like(tied)
        if tied.any():
            series, regressors = self._x[:, tied], np.flatnonzero(tied)
            evidence = self.evidence(series, regressors, own, other)
            ours, theirs = evidence.own_gain, evidence.other_gain
            moved[tied] = self.foreign(evidence, series, regressors) & self._own[tied]
            own[tied] |= self._own[tied] & (ours.z > SUSPECT_Z) & (ours.size > theirs.size)
            other[tied] = self._other[tied] & (theirs.z > SUSPECT_Z) & (theirs.size > ours.size)
            if moved.any() and not self._share_a_cause:  # else a cluster may be of one sampling time and all phases
                self._phases[moved] = self.phases(self._x[:, moved], other)
        return Sides(own & ~moved, other, moved)

    def evidence(self, series: FloatArray, regressors: IntArray, own: BoolArray, other: BoolArray) -> Evidence:
        """No series is explained by the one of `regressors` that it is part of, or by its own meter's channels."""
        apart = self._apart(regressors) | (regressors == NO_CLUSTER)[:, None]
        return Evidence(Regression(series, self._x), self._shared, own & apart, other & apart)

    def foreign(self, evidence: Evidence, series: FloatArray, regressors: IntArray) -> BoolArray:
        """Whether the other area surely feeds each series."""
        by_weight = self._by_weight & ~np.isin(regressors, np.flatnonzero(self._own_anchor))
        foreign = evidence.foreign(self._parts, by_weight)
        return foreign & self._robust(evidence, series, by_weight) if foreign.any() else foreign

    def doubtful(self, evidence: Evidence) -> BoolArray:
        """Whether more speaks for the other area than for the own."""
        return evidence.doubtful() & (self._unbalance_lead(evidence) > -SIGNIFICANT_Z if self._share_a_cause else True)

    def line_is_foreign(self, channels: IntArray) -> bool:
        """Test the channels on one line together.

        The drop in their neutral blurs each channel's weight, and cancels in their mean. The transformer's unbalance
        cancels too, so the evidence from contrasts is taken from the single channels.
        """
        sides = self.sides
        on_line = np.isin(np.arange(len(sides.own)), self.regressor_of[channels])
        by_weight = self._by_weight and not (on_line & self._own_anchor).any()
        series, own = self.series(channels), sides.own & ~on_line
        single = self.evidence(series, self.regressor_of[channels], own, sides.other)
        leading = single.lead > (SIGNIFICANT_Z if by_weight else CERTAIN_Z)
        ours, theirs = single.own_gain, single.other_gain
        leading &= (ours.z < SIGNIFICANT_Z) | (theirs.size > DOMINANCE * ours.size)
        leading &= (theirs.size > LEAST_GAIN) | (self._unbalance_lead(single) > CERTAIN_Z)
        leading &= self._robust(single, series, np.array(by_weight))
        mean = self.evidence(interquartile_mean(series)[:, None], np.array([NO_CLUSTER]), own, sides.other)
        clear = mean.weight_exceeds(0.5, SIGNIFICANT_Z) & (mean.advantage > LEAST_ADVANTAGE / 2)
        return bool(leading.mean() > 0.5 and (clear & mean.unrefuted(self._parts)).item())

    def phases(self, series: FloatArray, references: BoolArray) -> list[str]:
        """For each series, the phase of the most alike reference, if that is significantly ahead of other phases."""
        scale = np.sqrt(np.isfinite(series).sum(axis=0) / VARIANCE_INFLATION)
        z = np.arctanh(self._correlation(series, references).clip(-0.999, 0.999)) * scale[:, None]
        best = np.column_stack([z[:, references & (self._phases == phase)].max(axis=1, initial=0) for phase in PHASES])
        _, second, first = np.sort(best, axis=1).T
        # A phase without a reference could be the true one, and would lose by default.
        complete = set(PHASES) <= set(self._phases[references])
        clear = complete & (first > CERTAIN_Z) & (first - second > SIGNIFICANT_Z)
        return [PHASES[k] if known else "" for k, known in zip(best.argmax(axis=1), clear, strict=True)]

    def _robust(self, evidence: Evidence, series: FloatArray, by_weight: BoolArray) -> BoolArray:
        """Whether the evidence outlasts the two things that can feign it: stray meters, and sampling times.

        The most alike reference may consist of meters that are stray themselves, so it is left out. And meters that
        read at the same minute are alike in any area. Where the areas share such a cause, the other's transformer
        must show in the contrasts within its three-phase meters, whose channels are read together.
        """
        correlation = self._correlation(series, np.asarray(evidence.other.any(axis=0)))
        alike = np.where(evidence.other & ~self._anchored, correlation, -np.inf).argmax(axis=1)
        robust = replace(evidence, other=evidence.other & self._apart(alike)).supported(by_weight)
        if self._share_a_cause:
            robust &= (evidence.other_gain.z < CERTAIN_Z) | (self._unbalance_lead(evidence) > SIGNIFICANT_Z)
        return robust

    @cached_property
    def _share_a_cause(self) -> bool:
        own, other = (
            np.linalg.qr(without(np.diff(self._x[:, side], axis=1), self._x[:, self._shared]))[0]
            for side in (self._own, self._other)
        )
        return bool(own.size and other.size and np.linalg.norm(own.T @ other, 2) > SHARED_CAUSE)

    def _unbalance_lead(self, evidence: Evidence) -> FloatArray:
        return evidence.lead_of(self._three_phase_meter(self._own), self._three_phase_meter(self._other))

    def _three_phase_meter(self, side: BoolArray) -> BoolArray:
        """The first meter that has several channels among an area's references, usually its anchor; or nothing."""
        several = side & (np.bincount(self._source)[self._source] > 1)
        return np.asarray(several & (self._source == self._source[several.argmax()]))

    def _apart(self, regressors: IntArray) -> BoolArray:
        """For each of `regressors`, a mask of those that come from other meters."""
        return np.asarray(self._source[regressors, None] != self._source)

    def _tied(self, side: BoolArray, opposite: BoolArray) -> BoolArray:
        """One area's references that may belong to the opposite area.

        These depend on its contrasts, and are not among the least dependent third, since shared sunshine ties them
        all. Or they follow its three-phase meter better than their own area's.
        """
        tied = np.zeros_like(side)
        if opposite.sum() > 1:
            base = self._base(side)
            z = dependence_z(without(self._x[:, side], base), np.diff(self._x[:, opposite], axis=1), base)
            tied[side] = z > max(SUSPECT_Z, float(np.quantile(z, 1 / 3)))
        ours, theirs = self._three_phase_meter(side), self._three_phase_meter(opposite)
        if ours.any() and theirs.any() and (rest := side & ~ours).any():
            tied[rest] |= Evidence(Regression(self._x[:, rest], self._x), self._shared, ours, theirs).lead > SUSPECT_Z
        return np.asarray(tied & ~self._anchored)

    def _correlation(self, series: FloatArray, references: BoolArray) -> FloatArray:
        """(series, regressors): the partial correlation, given the mean of `references` and the shared regressors."""
        base = self._base(references)
        residuals = Regression(series, base).fit(np.ones(base.shape[1], dtype=bool)).residuals
        return unit(residuals).T @ unit(without(self._x, base))

    def _base(self, references: BoolArray) -> FloatArray:
        return np.column_stack(
            [self._x[:, self._shared], self._x[:, references].sum(axis=1) / max(references.sum(), 1)]
        )
