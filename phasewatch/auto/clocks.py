"""Clocks that are off by whole slots: a meter matches its prediction better when its readings are shifted."""

import numpy as np
from scipy.signal import correlate

from phasewatch.arrays import FloatArray
from phasewatch.auto.corrections import ALWAYS, Shift
from phasewatch.auto.fit import Fit
from phasewatch.auto.traces import Series, traces

FARTHEST_S = 14 * 3600
"""The largest offset of a time zone."""
# A shift must win by this log-likelihood, and take this share off the residual variance.
LOG_LIKELIHOOD = 25.0
IMPROVEMENT = 0.15
# Only a meter that fits this much worse than its peers is tried.
SUSPECT = 1.05


def find_shifts(fit: Fit, series: Series, farthest: int) -> list[Shift]:
    kriging, sample = fit.solution.kriging, fit.cohort.sample
    suspect = kriging.scales.noise > SUSPECT * kriging.meter_noise
    shifts = []
    for batch in traces(fit, series, suspect):
        for channels, measured, residual in zip(batch.members, batch.measured, batch.residual, strict=True):
            read = measured + series.supply
            # The prediction is from the other meters, so it is there in the meter's own gaps too.
            predicted = np.nan_to_num(measured) - residual + series.supply
            if found := _best_shift(read, predicted, farthest):
                late, first, stop = found
                shifts.append(
                    Shift(
                        device=fit.cohort.meters[sample.meter[channels[0]]].device.name,
                        late=late,
                        first=series.first + first if first else -ALWAYS,
                        stop=series.first + stop if stop < len(series.supply) else ALWAYS,
                    )
                )
    return shifts


def _best_shift(read: FloatArray, predicted: FloatArray, farthest: int) -> tuple[int, int, int] | None:
    """(late, first, stop) for `read` as (width, slots) and `predicted` as (options, width, slots), or None."""
    slots = read.shape[1]
    lags = np.arange(-min(farthest, slots // 3), min(farthest, slots // 3) + 1)
    match = np.array(
        [correlate(np.nan_to_num(read), np.nan_to_num(p))[len(read) - 1, slots - 1 + lags] for p in predicted]
    )
    match[:, lags == 0] = -np.inf
    option, lag = np.unravel_index(match.argmax(), match.shape)
    late = int(lags[lag])

    as_stamped = _squares(read, predicted)
    as_stamped = as_stamped[np.nansum(as_stamped, axis=1).argmin()]
    shifted = _squares(_shifted(read, late), predicted[option])
    if not (np.isfinite(as_stamped).any() and np.isfinite(shifted).any()):
        return None
    # A meter that reads once in several slots has its shifted readings in other slots, so compare them by reading.
    shifted = _shifted(shifted[None], -late)[0]
    gain = np.nan_to_num(as_stamped - shifted)
    first, stop = _best_stretch(gain)
    known = np.isfinite(as_stamped - shifted)[first:stop]
    if known.sum() < 8:
        return None
    before, after = as_stamped[first:stop][known].mean(), shifted[first:stop][known].mean() + 1e-12
    log_likelihood = known.sum() / 2 * np.log(max(before / after, 1))
    # What remains must be small beside the movement itself, or a stranger would pass for a late clock.
    follows = after < np.nanmean(read[:, first:stop] ** 2) * (1 - IMPROVEMENT)
    if log_likelihood < LOG_LIKELIHOOD or after > (1 - IMPROVEMENT) * before or not follows:
        return None
    # The clock was wrong throughout, unless the slots outside the stretch clearly say otherwise.
    clear = -2 * after * LOG_LIKELIHOOD / 2
    return late, first if gain[:first].sum() < clear else 0, stop if gain[stop:].sum() < clear else slots


def _squares(read: FloatArray, predicted: FloatArray) -> FloatArray:
    return np.asarray(((read - predicted) ** 2).mean(axis=-2))


def _shifted(values: FloatArray, late: int) -> FloatArray:
    source = np.arange(values.shape[1]) + late
    return np.where((source >= 0) & (source < len(source)), values[:, source % len(source)], np.nan)


def _best_stretch(gain: FloatArray) -> tuple[int, int]:
    """The range with the largest sum."""
    total = np.concatenate([[0], np.cumsum(gain)])
    stop = int((total - np.minimum.accumulate(total)).argmax())
    return int(total[: stop + 1].argmin()), stop
