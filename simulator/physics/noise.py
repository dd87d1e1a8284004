"""The errors of the two kinds of meter: the paper's (its section 3.5), and meters as they are built.

An accuracy class is the largest error allowed, in percent, and is taken as three standard deviations. The paper draws
that error anew for every reading. In a real meter it is a steady error of the gain, and the noise is far smaller.
"""

import numpy as np

from phasewatch.arrays import FloatArray
from phasewatch.errors import InputError

WORST_CLASS = 20.0
BUILT_NOISE_PU = 0.0002
"""The standard deviation of a built meter's noise: 0.05 V at 230 V, which is half of its usual resolution."""
USUAL_RESOLUTION_V = 0.1
COARSEST_RESOLUTION_V = 10.0


def check_class(percent: float) -> None:
    if not 0 <= percent <= WORST_CLASS:
        raise InputError(f"An accuracy class is a percentage from 0 to {WORST_CLASS:g}, not {percent:g}.")


def check_resolution(volts: float) -> None:
    if not 0.01 <= volts <= COARSEST_RESOLUTION_V:
        raise InputError(f"A meter's resolution is from 0.01 to {COARSEST_RESOLUTION_V:g} V, not {volts:g}.")


def with_noise(volts: FloatArray, accuracy_class: float | FloatArray, shocks: FloatArray) -> FloatArray:
    """The paper's meter: reading = V (1 + z c / 300), for the class c in percent, of all channels or of each.

    `shocks` holds z, which is standard normal and has one value for each reading.
    """
    return np.asarray(volts * (1 + shocks * (accuracy_class / 300)))


def with_gain_error(volts: FloatArray, accuracy_class: float, rng: np.random.Generator) -> FloatArray:
    """A built meter before rounding: reading = V (1 + g c / 300) (1 + z `BUILT_NOISE_PU`), for the class c in percent.

    Both g and z are standard normal. Each channel keeps its g, and each reading has its own z.
    """
    steady = with_noise(volts, accuracy_class, rng.standard_normal((1, volts.shape[1])))
    return steady * (1 + BUILT_NOISE_PU * rng.standard_normal(volts.shape))


def quantised(volts: FloatArray, resolution_v: float) -> FloatArray:
    return np.asarray(np.rint(volts / resolution_v) * resolution_v)
