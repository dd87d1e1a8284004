"""Meter noise by accuracy class (section 3.5 of the paper)."""

import numpy as np

from phasewatch.arrays import FloatArray
from phasewatch.errors import InputError

WORST_CLASS = 20.0


def check_class(percent: float) -> None:
    if not 0 <= percent <= WORST_CLASS:
        raise InputError(f"An accuracy class is a percentage from 0 to {WORST_CLASS:g}, not {percent:g}.")


def with_noise(volts: FloatArray, accuracy_class: float | FloatArray, shocks: FloatArray) -> FloatArray:
    """`shocks` are standard normal, one a reading. The class, in percent, for all channels or each, is three sigma."""
    return np.asarray(volts * (1 + shocks * (accuracy_class / 300)))
