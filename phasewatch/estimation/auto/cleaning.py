"""From stored readings to the deviations that carry a phase. Each slot depends only on the hours around it."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from phasewatch.arrays import BoolArray, FloatArray
from phasewatch.estimation.signals import millivolts, trailing_sum
from phasewatch.grid.elements import NOMINAL_V
from phasewatch.model.readings import VoltArray
from phasewatch.settings import Settings

# A reading this far from the area's median, or a median this far under that of the hours around it, is a slot that an
# outage cut short. One of those would outweigh a month of ordinary slots.
ASTRAY = 0.25
SAG = 0.1


@dataclass(frozen=True)
class Cleaned:
    """(slots, channels), NaN where a reading is left out."""

    deviation: FloatArray
    """From `supply`, in whole mV."""
    supply: FloatArray
    """(slots,): the median of all channels, in whole mV above the nominal voltage."""
    stuck: BoolArray
    """The reading is one of a run of equal ones."""


class Cleaner:
    def __init__(self, settings: Settings) -> None:
        # A meter that reports whole volts repeats itself for a few slots, and is not stuck.
        self.run = max(6, settings.slots(3 * 3600))
        self.recent = max(5, settings.slots(5 * 3600))

    def clean(self, volts: VoltArray) -> Cleaned:
        """Reaches `run` slots either way."""
        values = millivolts(volts)
        stuck = _spread_back(repeating(values, self.run), self.run)
        values[stuck] = np.nan
        supply = _median(values)
        level = np.nan_to_num(supply + 1000 * NOMINAL_V)
        supply[level < (1 - SAG) * maximum_filter1d(level, 3, mode="constant")] = np.nan
        values -= supply[:, None]
        values[np.abs(values) > ASTRAY * level[:, None]] = np.nan
        return Cleaned(values, supply, stuck)


def repeating(values: FloatArray, length: int) -> BoolArray:
    """Whether a reading is at least the `length`-th of a run of equal ones."""
    same = np.zeros(values.shape, dtype=bool)
    same[1:] = values[1:] == values[:-1]
    suspects = same.sum(axis=0) >= length - 1
    same[:, suspects] = trailing_sum(same[:, suspects] * 1.0, length - 1) == length - 1
    return np.asarray(same & suspects)


def fast_part(values: FloatArray, length: int) -> FloatArray:
    """What is left after the mean of the last `length` slots, scaled so that white noise keeps its variance."""
    present = np.isfinite(values)
    count = trailing_sum(present * 1.0, length)
    count[count < 2] = np.nan
    total = trailing_sum(np.where(present, values, 0), length)
    return np.asarray(np.rint((count * values - total) / np.sqrt(count * (count - 1))))


def _spread_back(flags: BoolArray, length: int) -> BoolArray:
    flagged = flags.any(axis=0)
    flags[:, flagged] = trailing_sum(flags[::-1, flagged].astype(np.float64), length)[::-1] > 0
    return flags


def _median(values: FloatArray) -> FloatArray:
    """Per slot, the lower median of the readings that are there."""
    middle = np.maximum(np.isfinite(values).sum(axis=1) - 1, 0) // 2
    return np.asarray(np.sort(values, axis=1)[np.arange(len(values)), middle])
