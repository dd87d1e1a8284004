"""Salient steps: those at which a box's voltage jumps by more than its zone's beta (section 4.2 of the paper).

The paper lists values of beta, 0.30 to 0.53 of each zone's largest deviation over the whole data. A stream cannot
look ahead, so here the deviation is the largest that any of the zone's box channels had from its own mean, in the
day that ends with the step.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from phasewatch.arrays import BoolArray, FloatArray
from phasewatch.estimation.signals import steps, trailing_sum


def salient_steps(boxes: FloatArray, zones: Sequence[str], day: int, share: float) -> BoolArray:
    """(slots, boxes): whether the step into a slot is salient. `boxes` has three columns for each of `zones`."""
    present = np.isfinite(boxes)
    mean = trailing_sum(np.where(present, boxes, 0), day) / np.maximum(trailing_sum(present * 1.0, day), 1)
    above = _trailing_maximum(np.where(present, boxes, -np.inf), day) - mean
    below = _trailing_maximum(np.where(present, -boxes, -np.inf), day) + mean
    deviation = _largest_of_three(np.maximum(np.maximum(above, below), 0))

    beta = np.empty_like(deviation)
    for zone in set(zones):
        members = [k for k, name in enumerate(zones) if name == zone]
        beta[:, members] = share * deviation[:, members].max(axis=1, keepdims=True)
    return _largest_of_three(np.abs(steps(boxes))) > beta


def _largest_of_three(values: FloatArray) -> FloatArray:
    return np.fmax(np.fmax(values[:, 0::3], values[:, 1::3]), values[:, 2::3])


def _trailing_maximum(values: FloatArray, length: int) -> FloatArray:
    return maximum_filter1d(values, length, axis=0, mode="constant", cval=-np.inf, origin=(length - 1) // 2)
