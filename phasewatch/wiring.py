"""The six orders in which three channels can carry three phases."""

from itertools import permutations

import numpy as np

from phasewatch.arrays import BoolArray, IntArray
from phasewatch.results import PHASES

ORDERS: IntArray = np.array(list(permutations(range(3))))
"""(6, 3): the phase of L1, L2 and L3. The first is the order that the labels promise."""


def spell(phases: IntArray, live: BoolArray) -> str:
    """A device's phases as text. A meter with one live channel is single-phase, whatever that channel is called."""
    return "".join(PHASES[phase] for phase in (phases[live] if live.sum() == 1 else phases))
