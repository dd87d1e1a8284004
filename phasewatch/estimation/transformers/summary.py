"""What the other areas need to know of an area: a few reference series, each with its phase."""

import io
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import fcluster, linkage

from phasewatch.arrays import BoolArray, FloatArray, IntArray
from phasewatch.estimation.transformers.regression import Regression, unit, without
from phasewatch.estimation.transformers.steps import Steps, interquartile_mean
from phasewatch.model.areas import Area
from phasewatch.model.devices import Device
from phasewatch.model.results import PHASES, Outcome

CLUSTERS = 12
"""Enough for the three phases of four feeders. More would cost degrees of freedom in every test."""
SMALLEST_CLUSTER = 4
"""In a smaller one, two stray meters would be the majority. An area with few meters has to do with less."""
NO_CLUSTER = -1


@dataclass(frozen=True)
class Summary:
    area: str
    stop: int
    """The slot after the last row."""
    references: NDArray[np.float32]
    """(slots, references): the steps of the anchor's channels, then of each cluster. An empty slot's row is NaN."""
    anchored: BoolArray
    """Whether a reference belongs to the area by definition."""
    sources: IntArray
    """The same number for references that are single channels of one meter: the position of the first."""
    phases: tuple[str, ...]
    """Each reference's phase; empty where it is not known."""

    def encode(self) -> bytes:
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, **vars(self))
        return buffer.getvalue()

    @classmethod
    def decode(cls, data: bytes) -> Self:
        with np.load(io.BytesIO(data)) as saved:
            area, stop, phases = saved["area"].item(), saved["stop"].item(), tuple(saved["phases"].tolist())
            return cls(area, stop, saved["references"], saved["anchored"], saved["sources"], phases)


@dataclass(frozen=True)
class SummarisedArea:
    """An area's steps with their summary. Only the summary leaves the area."""

    steps: Steps
    summary: Summary
    cluster: IntArray
    """For each channel, the reference that it is part of, or NO_CLUSTER."""

    @cached_property
    def innovations(self) -> FloatArray:
        """(slots, channels): what the references, less each channel's own, leave unexplained; 0 where missing."""
        references = np.nan_to_num(self.summary.references.astype(np.float64))
        sources = self.summary.sources
        others = (sources[self.cluster, None] != sources) | (self.cluster == NO_CLUSTER)[:, None]
        return Regression(self.steps.deviation + self.steps.centre[:, None], references).fit(others).residuals

    @cached_property
    def anchor_channels(self) -> int:
        """How many of the first references are the anchor's."""
        return self.steps.devices.count(self.steps.area.anchor)

    @cached_property
    def busbar_is_metered(self) -> bool:
        """Whether the anchor measures the transformer's own voltage, nearly without a gap and without much noise.

        Load and noise only add to a voltage's variance, so such an anchor is calmer than most clusters.
        """
        anchor = self.anchor_channels
        variance = np.nanvar(self.summary.references, axis=0)
        if not 0 < anchor < len(variance):
            return False
        steps = self.steps.deviation[np.isfinite(self.steps.centre)][:, np.isin(self.cluster, range(anchor))]
        return bool(
            np.isfinite(steps).mean() >= 0.9 and variance[:anchor].mean() <= np.quantile(variance[anchor:], 0.25)
        )


def summarise(steps: Steps, outcome: Outcome) -> SummarisedArea | None:
    """Cluster an area's channels. None if the outcome leaves no meter that could speak for the area."""
    unfit = {row.device for row in outcome.estimates if row.status == "foreign"}
    unfit |= {finding.device for finding in outcome.findings if finding.kind == "clock"}
    anchor = np.array([device == steps.area.anchor for device in steps.devices])
    usable = np.array([device.name not in unfit for device in steps.devices])
    members = [np.array([k]) for k in np.flatnonzero(anchor)] + _clusters(steps, np.flatnonzero(usable & ~anchor))
    if not members:
        return None

    cluster = np.full(len(anchor), NO_CLUSTER)
    for k, channels in enumerate(members):
        cluster[channels] = k
    references = (_cluster_means(steps, members) + steps.centre[:, None]).astype(np.float32)
    confirmed = {row.device: row.phase for row in outcome.estimates if row.status == "confirmed"}
    orders = [confirmed.get(device.name, "") for device in steps.devices]
    phases = [
        order[k] if len(order) == len(PHASES) else order for order, k in zip(orders, steps.terminals, strict=True)
    ]
    labels = tuple(_common_phase([phases[k] for k in channels]) for channels in members)
    only = [steps.devices[channels[0]] if len(channels) == 1 else k for k, channels in enumerate(members)]
    anchored = np.array([meter == fixed_anchor(steps.area) for meter in only])
    sources = np.array([only.index(meter) for meter in only])
    return SummarisedArea(steps, Summary(steps.area.name, steps.stop, references, anchored, sources, labels), cluster)


def fixed_anchor(area: Area) -> Device | None:
    """The anchor, if it is marked or stands at the transformer. One that is merely listed first may be stray."""
    anchor, stations = area.anchor, [transformer.bus for transformer in area.grid.transformers] if area.grid else []
    return anchor if anchor and (anchor.anchor or anchor.bus in stations) else None


def _clusters(steps: Steps, channels: IntArray) -> list[IntArray]:
    """Ward's clusters of the channels, by the correlation of what the centre leaves unexplained. A few stay single."""
    if len(channels) < 2 * CLUSTERS:
        return list(channels[:, None])
    shapes = unit(without(np.nan_to_num(steps.deviation[:, channels]), np.nan_to_num(steps.centre)[:, None]))
    correlation = (shapes.T @ shapes)[np.triu_indices(len(channels), 1)]
    labels = fcluster(linkage(np.sqrt(np.maximum(2 - 2 * correlation, 0)), "ward"), CLUSTERS, "maxclust")
    clusters = (channels[labels == label] for label in np.unique(labels))
    return [cluster for cluster in clusters if len(cluster) >= min(SMALLEST_CLUSTER, len(channels) // CLUSTERS)]


def _cluster_means(steps: Steps, members: Sequence[IntArray]) -> FloatArray:
    """(slots, clusters): the interquartile mean of each cluster's deviations.

    A mean jumps when a member drops out, so gaps are filled by regression on a first set of means.
    """

    def means(deviation: FloatArray) -> FloatArray:
        return np.nan_to_num(np.column_stack([interquartile_mean(deviation[:, channels]) for channels in members]))

    first, missing = means(steps.deviation), np.isnan(steps.deviation)
    if not missing[np.isfinite(steps.centre)].any():
        return first
    used = np.ones((missing.shape[1], len(members)), dtype=bool)
    for k, channels in enumerate(members):
        used[channels, k] = len(channels) >= SMALLEST_CLUSTER
    return means(
        np.where(missing, first @ Regression(steps.deviation, first).fit(used).coefficients.T, steps.deviation)
    )


def _common_phase(phases: Sequence[str]) -> str:
    """The phase of four in five of those that have one."""
    counts = Counter(filter(None, phases))
    return next((phase for phase, count in counts.items() if count >= 0.8 * counts.total()), "")
