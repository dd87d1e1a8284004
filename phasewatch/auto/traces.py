"""Slot by slot: what a meter read, and what the others predict for it under each option.

The statistics say what fits on the whole. Finding out *when* something changed needs the slots themselves.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray, IntArray
from phasewatch.auto.cleaning import Cleaner, fast_part
from phasewatch.auto.evidence import meter_options
from phasewatch.auto.fit import Fit
from phasewatch.auto.kriging import DIRECTIONS
from phasewatch.window import Window

_BATCH_VALUES = 1 << 17


@dataclass(frozen=True)
class Series:
    """The fast parts of a stretch of slots in V, NaN where missing."""

    first: int
    deviation: FloatArray
    """(slots, the area's channels)."""
    supply: FloatArray


def read_series(window: Window, first: int, cleaner: Cleaner, recent: int) -> Series:
    """From `first`, or the first slot with readings after it, to the window's end; less the mean of `recent` slots."""
    start, back, parts = window.stop, cleaner.run + recent, []
    for slot, volts, rows in window.pieces(np.arange(first, window.stop), (back, cleaner.run)):
        cleaned = cleaner.clean(volts)
        start = min(start, slot)
        parts.append((slot, fast_part(np.column_stack([cleaned.deviation, cleaned.supply]), recent)[rows]))
    values = np.full((window.stop - start, len(window.channels) + 1), np.nan)
    for slot, part in parts:
        values[slot - start :][: len(part)] = part / 1000
    return Series(start, values[:, :-1], values[:, -1])


@dataclass(frozen=True)
class Traces:
    """For some meters with the same number of channels."""

    members: IntArray
    """(meters, width): their channels in the sample."""
    options: IntArray
    """(meters, options, width): the phases."""
    measured: FloatArray
    """(meters, width, slots), NaN where missing."""
    residual: FloatArray
    """(meters, options, width, slots): what is measured, or zero, less what is predicted."""


def traces(fit: Fit, series: Series, wanted: BoolArray) -> Iterator[Traces]:
    """For the meters that `fit` judges and that have a `wanted` channel, in batches of bounded size."""
    kriging, sample = fit.solution.kriging, fit.cohort.sample
    measured = series.deviation.T[fit.cohort.columns]
    # A missing witness is taken to be where it usually is. That weakens all options' predictions alike.
    whitened = kriging.precision @ np.nan_to_num(measured)
    step = max(1, _BATCH_VALUES // max(len(series.supply), 1))
    for batch in sample.batches:
        batch = batch[fit.judged[sample.meter[batch[:, 0]]] & wanted[batch].any(axis=1)]
        for members in (batch[k : k + step] for k in range(0, len(batch), step)):
            options = meter_options(kriging, members)
            z = (kriging.witnesses(members).reshape(-1, len(whitened)) @ whitened).reshape(
                len(members), 2, whitened.shape[1]
            )
            now = np.linalg.inv(kriging.precision[members[:, :, None], members[:, None, :]]) @ whitened[members]
            residual = now[:, None] - (DIRECTIONS[options] - kriging.phasors[members][:, None]) @ z[:, None]
            yield Traces(members, options, measured[members], residual)
