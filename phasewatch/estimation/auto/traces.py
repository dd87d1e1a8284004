"""Slot by slot: what a meter read, and what the others predict for it under each option.

The statistics say what fits on the whole. Finding out *when* something changed needs the slots themselves.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray, IntArray
from phasewatch.estimation.auto.algebra import times
from phasewatch.estimation.auto.cleaning import Cleaner, fast_part
from phasewatch.estimation.auto.evidence import meter_options
from phasewatch.estimation.auto.fit import Fit
from phasewatch.estimation.auto.kriging import DIRECTIONS
from phasewatch.estimation.window import Window
from phasewatch.settings import Settings

RECENT_S = 8 * 3600
"""The mean of this span is taken out, and with it each meter's offset and drift."""
_FILL_STEPS = 6
_BATCH_VALUES = 1 << 17


@dataclass(frozen=True)
class Series:
    """The fast parts of a stretch of slots in V, NaN where missing."""

    first: int
    deviation: FloatArray
    """(slots, the area's channels)."""
    supply: FloatArray


def read_series(window: Window, first: int, settings: Settings) -> Series:
    """From `first`, or the first slot with readings after it, to the window's end."""
    cleaner = Cleaner(settings)
    recent = max(cleaner.recent, settings.slots(RECENT_S))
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
    filled: FloatArray
    """The same with its gaps filled."""
    residual: FloatArray
    """(meters, options, width, slots): `filled` less what the other meters predict."""


def traces(fit: Fit, series: Series, wanted: BoolArray) -> Iterator[Traces]:
    """For the meters that `fit` judges and that have a `wanted` channel, in batches of bounded size."""
    kriging, sample = fit.solution.kriging, fit.cohort.sample
    if not wanted.any():
        return
    measured = series.deviation.T[fit.cohort.columns]
    filled = _filled(measured, kriging.precision)
    whitened = times(kriging.precision, filled).astype(np.float32)
    step = max(1, _BATCH_VALUES // max(len(series.supply), 1))
    for batch in sample.batches:
        batch = batch[fit.judged[sample.meter[batch[:, 0]]] & wanted[batch].any(axis=1)]
        for members in (batch[k : k + step] for k in range(0, len(batch), step)):
            options = meter_options(kriging, members)
            z = times(kriging.witnesses(members), whitened)
            now = kriging.unexplained(members) @ whitened[members]
            residual = now[:, None] - (DIRECTIONS[options] - kriging.phasors[members][:, None]) @ z[:, None]
            yield Traces(members, options, measured[members], filled[members], residual)


def _filled(measured: FloatArray, precision: FloatArray) -> FloatArray:
    """(channels, slots), with each gap holding its prediction: conjugate gradients, on all slots at once."""
    filled, missing = np.nan_to_num(measured), np.isnan(measured)
    slots = missing.any(axis=0) & ~missing.all(axis=0)
    if not slots.any():
        return filled
    values, free = filled[:, slots], missing[:, slots] / np.diag(precision)[:, None]
    residual = -times(precision, values)
    direction, size = np.zeros_like(values), np.ones(values.shape[1])
    for _ in range(_FILL_STEPS):
        size, earlier = np.sum(free * residual**2, axis=0), size
        direction = free * residual + size / (earlier + 1e-30) * direction
        response = times(precision, direction)
        step = size / (np.sum(direction * response, axis=0) + 1e-30)
        values += step * direction
        residual -= step * response
    filled[:, slots] = values
    return filled
