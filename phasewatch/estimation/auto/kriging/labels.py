"""How far the boxes' own labels L1, L2 and L3 speak against a turn.

One installer wires several boxes alike, so labels are not independent votes. Across a link, all boxes on the smaller
side count as one. Its wiring is drawn as in a Chinese restaurant process: each wiring is as likely as the number of
boxes on the larger side that have it, plus `NEW_WIRING`. Where boxes are wired in any order, this says nothing.

The anchor was chosen to be the reference. It is out of step with n other boxes that agree only if all are miswired, so
there `NEW_WIRING` is divided by n². An installer works along a feeder, so boxes on one path count as one in that n.
"""

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray
from phasewatch.estimation.auto.kriging.model import Kriging
from phasewatch.estimation.auto.orders import TURNED

NEW_WIRING = 0.03
"""Beside 20 boxes that agree, one branch in 80 is wired otherwise; beside a single box, one in five."""


def label_odds(kriging: Kriging, groups: BoolArray, anchor: int | None) -> FloatArray:
    """(groups, 6): the prior log-odds of each turn. `groups` is (groups, meters)."""
    is_box = kriging.sample.is_box
    wirings = np.eye(6)[kriging.order[is_box]]
    inside = groups[:, is_box] @ wirings
    outside = wirings.sum(axis=0) - inside
    boxes = np.array([inside.sum(axis=1), outside.sum(axis=1)])
    agreeing = np.einsum("no,not->nt", inside, outside[:, TURNED]) / np.maximum(boxes.min(axis=0), 1)[:, None]
    fresh = np.full(len(groups), NEW_WIRING)
    if anchor is not None:
        others = np.setdiff1d(np.flatnonzero(is_box), anchor)
        fresh[np.where(groups[:, anchor], *boxes) == 1] /= _paths(kriging.prior.unbalanced[np.ix_(others, others)]) ** 2
    return np.asarray(np.log(agreeing + fresh[:, None]))


def _paths(shape: FloatArray) -> float:
    """How many separate paths some meters are on, at least 1. Each counts less by the others that correlate with it."""
    variance = np.diag(shape)
    return max(float((variance / (shape**2 / variance).sum(axis=1)).sum()), 1)
