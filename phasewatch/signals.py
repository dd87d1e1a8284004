"""From readings as stored to numbers that statistics can use."""

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray
from phasewatch.grid import NOMINAL_V
from phasewatch.readings import VoltArray

# Wide enough for a 127 V grid and for any sag or swell that lasts a slot. What meters send for "no value" and
# every wrong power of ten fall outside.
POSSIBLE_V = (100.0, 300.0)


def possible(volts: VoltArray) -> BoolArray:
    return (volts >= POSSIBLE_V[0]) & (volts <= POSSIBLE_V[1])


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
