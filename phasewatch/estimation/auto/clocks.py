"""Clocks that are off by whole slots: a meter matches its prediction better when its readings are shifted."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy import fft

from phasewatch.arrays import FloatArray
from phasewatch.estimation.auto.corrections import ALWAYS, Shift
from phasewatch.estimation.auto.fit import Fit
from phasewatch.estimation.auto.traces import Series, traces
from phasewatch.model.channels import Layout
from phasewatch.settings import Settings

FARTHEST_S = 14 * 3600
"""The largest offset of a time zone."""
# A shift must win by this log-likelihood over at least this many readings.
LOG_LIKELIHOOD = 30.0
LEAST_READINGS = 20
# A home's own loads also match the prediction of some other hour a little. A true shift, once applied, leaves no more
# than this share of what meter noise did not explain.
REMAINDER = 0.35
MISTIMED = 0.1
"""A meter is tried if it fits badly, or its timing term is this share of its noise."""


def find_shifts(fit: Fit, series: Series, settings: Settings) -> list[Shift]:
    sample, farthest = fit.cohort.sample, settings.slots(FARTHEST_S)
    mistimed = (sample.timing**2).sum(axis=0) > MISTIMED * fit.solution.noise
    shifts = []
    for batch in traces(fit, series, fit.solution.misfit | mistimed):
        for k, channels in enumerate(batch.members):
            read = batch.measured[k] + series.supply
            predicted = batch.filled[k] - batch.residual[k] + series.supply
            # Neighbours with the same wrong clock spoil that prediction, but not the supply's.
            supply = np.broadcast_to(series.supply, (1, *read.shape))
            tries = (supply, predicted) if mistimed[channels].any() else (predicted, supply)
            if found := next(filter(None, (_best_shift(read, one, farthest) for one in tries)), None):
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


def cured(shifts: Sequence[Shift], before: Sequence[Fit], after: Sequence[Fit]) -> tuple[Shift, ...]:
    """The shifts that made their meters fit."""
    was, now = _excess(before), _excess(after)
    return tuple(shift for shift in shifts if now.get(shift.device, np.inf) <= REMAINDER * was[shift.device])


def by_the_boxes(shifts: tuple[Shift, ...], layout: Layout) -> tuple[Shift, ...]:
    """Shifts are found against the majority. If that puts most boxes equally far off, it is the others who are."""
    whole = {shift.device: shift.late for shift in shifts if shift.first == -ALWAYS and shift.stop == ALWAYS}
    late, count = Counter(whole.get(box.device.name, 0) for box in layout.boxes).most_common(1)[0]
    if not late or 2 * count <= len(layout.boxes) or len(whole) < len(shifts):
        return shifts
    lates = {meter.device.name: whole.get(meter.device.name, 0) - late for meter in layout.sending}
    return tuple(Shift(device=name, late=offset) for name, offset in lates.items() if offset)


def _excess(fits: Sequence[Fit]) -> dict[str, float]:
    return {
        meter.device.name: float(fit.solution.excess[first] + np.sum(fit.cohort.sample.timing[:, first] ** 2))
        for fit in reversed(fits)
        for meter, first in zip(fit.cohort.meters, fit.cohort.sample.first, strict=True)
    }


def _best_shift(read: FloatArray, predicted: FloatArray, farthest: int) -> tuple[int, int, int] | None:
    """(late, first, stop) for `read` as (width, slots) and `predicted` as (options, width, slots), or None."""
    slots = read.shape[1]
    lags = np.arange(-min(farthest, slots // 3), min(farthest, slots // 3) + 1)
    size = fft.next_fast_len(slots + len(lags), real=True)
    spectrum = fft.rfft(np.nan_to_num(read), size) * fft.rfft(np.nan_to_num(predicted), size).conj()
    match = fft.irfft(spectrum.sum(axis=1), size)[:, lags]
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
    if known.sum() < LEAST_READINGS:
        return None
    before, after = as_stamped[first:stop][known].mean(), shifted[first:stop][known].mean() + 1e-12
    log_likelihood = known.sum() / 2 * np.log(max(before / after, 1))
    if log_likelihood < LOG_LIKELIHOOD:
        return None
    # The clock was wrong throughout, unless the slots outside the stretch clearly say otherwise.
    clear = -after * LOG_LIKELIHOOD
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
