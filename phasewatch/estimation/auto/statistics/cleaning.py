"""From stored readings to the deviations that carry a phase. Each slot depends only on the hours around it.

A reading enters as the logarithm of its voltage, so each meter is compared relative to its own level: 120 V and 240 V
meters mix, and a steady gain error drops out. The values are whole multiples of 0.001 % (2.3 mV at 230 V). Sums of
their products are exact in a float, so a slot can be taken back without a trace.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from phasewatch.arrays import BoolArray, FloatArray
from phasewatch.estimation.signals import steps, trailing_sum
from phasewatch.model.readings import VoltArray, possible
from phasewatch.settings import DAY_S, Settings

PER_UNIT = 1e5
# An outage leaves a mean that is cut short at each end, and may leave half the voltage on a lost phase. One such
# reading would outweigh a month of ordinary ones. So a reading is left out if it is this far below the one before or
# after it (EN 50160 calls that a dip), or this far below its channel's highest of the last day.
DIP, COLLAPSE = 0.1, 0.25
# A run of equal readings is left out from this length on, if the supply moved meanwhile by more than a meter that
# reports whole volts could miss. A meter at a stiff busbar has honest runs too, but none that lasts a day.
REPEAT_S, LEAST_REPEATS, MISSABLE = 3 * 3600, 6, 1 / 230
LARGEST_SLOT = 1.5
"""How many times the usual size a slot may have. Real areas have bursts that follow no phase."""


@dataclass(frozen=True)
class Cleaned:
    deviation: FloatArray
    """(slots, channels): each reading less its channel's mean of the last day, and less `supply`. NaN if left out."""
    supply: FloatArray
    """(slots,): the median of all channels, which is the movement that the area has in common."""
    repeated: BoolArray
    """(slots, channels): the reading is one of a long run of equal ones."""


class Cleaner:
    def __init__(self, settings: Settings) -> None:
        self.day = max(settings.slots(DAY_S), 2 * LEAST_REPEATS)
        self.run = max(settings.slots(REPEAT_S), LEAST_REPEATS)
        self.reach = (2 * self.day + self.run, self.run)
        """The slots before and after a slot on which its result depends."""

    def clean(self, volts: VoltArray) -> Cleaned:
        values = np.rint(PER_UNIT * np.log(np.where(possible(volts), volts, np.nan).astype(np.float64)))
        level = np.nan_to_num(values)
        padded = np.pad(level, ((1, 1), (0, 0)))
        around = np.maximum(padded[:-2], padded[2:])
        values[level < np.maximum(around - DIP * PER_UNIT, _highest(level, self.day) - COLLAPSE * PER_UNIT)] = np.nan

        # The supply goes first, since channels with different gaps would take different means of it. The sum of the
        # median steps follows it without a jump when a meter at another level joins or leaves.
        path = np.cumsum(np.nan_to_num(_median(steps(values))))[:, None]
        moved = swing(path, self.run) > MISSABLE * PER_UNIT
        repeated = _whole_runs(repeating(values, self.run) & moved, self.run) | repeating(values, self.day)
        values[repeated] = np.nan
        deviation = high_pass(values - path, self.day)
        rest = _median(deviation)
        path[np.isnan(values).all(axis=1)] = np.nan
        return Cleaned(deviation - rest[:, None], high_pass(path, self.day)[:, 0] + rest, repeated)


def high_pass(values: FloatArray, length: int) -> FloatArray:
    """Each row less the mean of the last `length` rows, scaled so that white noise keeps its variance, and rounded."""
    present = np.isfinite(values)
    count = trailing_sum(present * 1.0, length)
    count[count < 2] = np.nan
    total = trailing_sum(np.where(present, values, 0), length)
    return np.asarray(np.rint((count * values - total) / np.sqrt(count * (count - 1))))


def slot_weights(values: FloatArray, length: int) -> FloatArray:
    """(slots,): scales a slot down that is much larger than the last `length`, so that no single event decides."""
    count = np.isfinite(values).sum(axis=1)
    # The logarithm is rounded so that its running sum does not depend on where the rows begin.
    size = np.rint(1000 * np.log1p(np.nansum(values**2, axis=1) / np.maximum(count, 1)) / 2)
    usual = trailing_sum(size, length) / np.maximum(trailing_sum((count > 0) * 1.0, length), 1)
    return np.asarray(np.minimum(LARGEST_SLOT * np.exp((usual - size) / 1000), 1))


def repeating(values: FloatArray | VoltArray, length: int) -> BoolArray:
    """Whether a reading is at least the `length`-th of a run of equal ones."""
    same = np.zeros(values.shape, dtype=bool)
    same[1:] = values[1:] == values[:-1]
    suspects = same.sum(axis=0) >= length - 1
    same[:, suspects] = trailing_sum(same[:, suspects] * 1.0, length - 1) == length - 1
    return np.asarray(same & suspects)


def swing(values: FloatArray, length: int) -> FloatArray:
    """The range of each row and the `length - 1` before it."""
    return _highest(values, length) + _highest(-values, length)


def _highest(values: FloatArray, length: int) -> FloatArray:
    """Of each row and the `length - 1` before it."""
    return np.asarray(maximum_filter1d(values, length, axis=0, mode="nearest", origin=(length - 1) // 2))


def _whole_runs(ends: BoolArray, length: int) -> BoolArray:
    """Extend the flags of `repeating` back to the first reading of each run."""
    flagged = ends.any(axis=0)
    ends[:, flagged] = trailing_sum(ends[::-1, flagged].astype(np.float64), length)[::-1] > 0
    return ends


def _median(values: FloatArray) -> FloatArray:
    """Per slot, the lower median of the values that are there. It is one of them, and so a whole number."""
    middle = np.maximum(np.isfinite(values).sum(axis=1) - 1, 0) // 2
    return np.asarray(np.sort(values, axis=1)[np.arange(len(values)), middle])
