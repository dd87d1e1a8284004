"""Whether values look like a mains voltage. This checks every choice that is made from a word."""

from enum import IntEnum

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray, IntArray
from phasewatch.files.voltages.labels.label import UNITS_V
from phasewatch.model.readings import POSSIBLE_V

SAMPLE = 64
MOST_SPREAD = 1.15
"""The ratio of a voltage's upper quartile to its lower one. A whole band of 10 % either way gives 1.11."""

_LEAST_SHARE = 0.25
"""Meters fill gaps with impossible values, but at least this share of a voltage's readings is possible."""
_MOST_STRAY_SHARE = 0.15
"""The values that fill gaps repeat. A power that passes through the mains level has many different ones outside it."""
_RISES_OF_A_REGISTER = 8
_SHARES: FloatArray = np.sort(np.arange(SAMPLE) * (np.sqrt(5) - 1) / 2 % 1)
_OTHER_UNITS = ("mV", "kV", "pu")


class Content(IntEnum):
    """What a series of values looks like, from the least to the most like a voltage."""

    OTHER = 0
    EMPTY = 1
    """There are no values, or only zeros."""
    CONSTANT = 2
    """A mains level that never changes: a rating, or a frozen meter."""
    SCALED = 3
    """It would vary around a mains level if it were in mV, kV or per unit."""
    MAINS = 4
    """It varies around a mains level."""


def sample_positions(count: int) -> IntArray:
    """Ascending positions in a series. Steps of the golden ratio avoid falling in with any period that it has."""
    if count <= SAMPLE:
        return np.arange(count)
    return (_SHARES * count).astype(np.int64)


def content_of(values: FloatArray, volts_per_unit: float | None = None) -> Content:
    """
    >>> [content_of(np.array(v)).name for v in ([230.1, 229.4], [230, 230], [0.231, 0.229], [12, 140, 290, 900])]
    ['MAINS', 'CONSTANT', 'SCALED', 'OTHER']
    """
    values = values[np.isfinite(values) & (values != 0)]
    if not len(values):
        return Content.EMPTY
    return Content(classify(values[None, sample_positions(len(values))], volts_per_unit)[0])


def classify(samples: FloatArray, volts_per_unit: float | None = None) -> IntArray:
    """Each row's `Content`. A row holds values in the order of time, and NaN where it has none."""
    filled = (np.isfinite(samples) & (samples != 0)).sum(axis=1)
    contents = np.where(filled > 0, Content.OTHER, Content.EMPTY)
    with np.errstate(over="ignore", invalid="ignore"):
        level, varies = _at_mains_level(samples * (volts_per_unit or 1), filled)
        contents[level] = np.where(varies, Content.MAINS, Content.CONSTANT)[level]
        for unit in _OTHER_UNITS if not volts_per_unit and not level.all() else ():
            level, varies = _at_mains_level(samples * UNITS_V[unit], filled)
            contents[level & varies & (contents == Content.OTHER)] = Content.SCALED
    return contents


def _at_mains_level(volts: FloatArray, filled: IntArray) -> tuple[BoolArray, BoolArray]:
    """For each row, whether it stays near one possible voltage, and whether it varies there."""
    inside = np.where((volts >= POSSIBLE_V[0]) & (volts <= POSSIBLE_V[1]), volts, np.nan)
    count = np.isfinite(inside).sum(axis=1)
    places = (np.maximum(count - 1, 0)[:, None] * np.array([0, 0.25, 0.75, 1])).round().astype(np.int64)
    least, low, high, most = np.take_along_axis(np.sort(inside, axis=1), places, axis=1).T
    steps = np.diff(inside, axis=1)
    rises, falls = (steps > 0).sum(axis=1), (steps < 0).sum(axis=1)
    register = (np.minimum(rises, falls) == 0) & (rises + falls >= _RISES_OF_A_REGISTER)  # Energy only adds up.
    outside = np.sort(np.where(np.isnan(inside), volts, np.nan), axis=1)
    strays = (np.diff(outside, axis=1) > 0).sum(axis=1)
    mostly_inside = (count >= _LEAST_SHARE * filled) & (strays <= _MOST_STRAY_SHARE * filled)
    return mostly_inside & (high < MOST_SPREAD * low) & ~register, most > least
