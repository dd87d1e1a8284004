"""From readings as stored to numbers that statistics can use."""

import numpy as np

from phasewatch.arrays import FloatArray
from phasewatch.grid.elements import NOMINAL_V
from phasewatch.model.readings import VoltArray, possible


def millivolts(volts: VoltArray) -> FloatArray:
    """Whole mV above the nominal voltage; NaN where a reading is missing or impossible."""
    return np.where(possible(volts), np.rint((volts.astype(np.float64) - NOMINAL_V) * 1000), np.nan)


def steps(values: FloatArray) -> FloatArray:
    """Each row less the one before; the first row is NaN."""
    return np.diff(values, axis=0, prepend=np.nan)


def trailing_sum(values: FloatArray, length: int) -> FloatArray:
    """The sum of each row and the `length - 1` before it."""
    total = np.cumsum(values, axis=0)
    total[length:] = total[length:] - total[:-length]
    return total
