"""The six orders in which three channels can carry three phases."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from phasewatch.arrays import FloatArray, IntArray
from phasewatch.model.results import PHASES

ORDERS: IntArray = np.array(list(permutations(range(3))))
"""(6, 3): the phase of L1, L2 and L3. The first is the order that the labels promise."""


def best_phases(scores: FloatArray) -> IntArray:
    """Each channel's phase, under the option with the largest summed score. `scores` is (1 or 3 channels, 3)."""
    options = ORDERS if len(scores) == 3 else np.arange(3)[:, None]
    return np.asarray(options[np.nansum(scores[np.arange(len(scores)), options], axis=1).argmax()])


def spell(phases: Sequence[int], labels: Sequence[int]) -> str:
    """As text, the phases of a meter's live channels; `labels` says which those are, from 0 for L1.

    One live channel is one phase, whatever the channel is called. Two give away the third.

    >>> spell([2], [1]), spell([1, 0], [0, 2]), spell([1, 2, 0], [0, 1, 2])
    ('C', 'BCA', 'BCA')
    """
    if len(phases) == 2:
        phases = ORDERS[(ORDERS[:, labels] == phases).all(axis=1).argmax()].tolist()
    return "".join(PHASES[phase] for phase in phases)
