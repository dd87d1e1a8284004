"""Sets of meters that could be wrong together.

The homes on a branch sort themselves into three clean groups and confirm each other, whatever names the groups
carry. So each branch is tested as a whole against the rest of the area.
"""

import numpy as np

from phasewatch.arrays import BoolArray, IntArray
from phasewatch.auto.algebra import times
from phasewatch.auto.kriging import Kriging

# A branch that is nearly all of the one around it would repeat that one's test.
NEARLY_ALL = 0.7
# With more boxes than this on a branch, its homes cannot all be out of step with them.
FEW_BOXES = 2
# If its members take less than this share of their predictions from each other, their own tests speak for a group.
INBRED = 0.25


def find_groups(kriging: Kriging) -> BoolArray:
    """(groups, channels): branches without the anchor, and the homes alone where a branch has few boxes."""
    sample, places, branches = kriging.sample, kriging.places, kriging.prior.branches
    below = np.append(0, np.cumsum(np.bincount(places[sample.first], minlength=len(kriging.prior.unbalanced))))
    branches = branches[below[branches[:, 1]] - below[branches[:, 0]] > 1]
    branches = branches[np.lexsort((-branches[:, 1], branches[:, 0]))]
    inside = (places >= branches[:, :1]) & (places < branches[:, 1:])
    boxes = inside[:, sample.first[sample.is_box]].sum(axis=1)
    anchored = inside[:, sample.meter == sample.anchor].any(axis=1)
    distinct = _distinct(branches, inside.sum(axis=1).tolist(), boxes.tolist(), anchored.tolist())

    with_boxes = inside[distinct & ~anchored & (boxes > 0)]
    homes = inside[distinct & (boxes <= FEW_BOXES)] & ~sample.of_box
    groups = np.array([*{row.tobytes(): row for row in (*with_boxes, *homes)}.values()], bool).reshape(-1, len(places))
    groups = groups[(groups[:, sample.first].sum(axis=1) > 1) & (groups.sum(axis=1) < len(places) - 1)]

    leaning = kriging.precision**2
    np.fill_diagonal(leaning, 0)
    share = times(groups * 1.0, leaning / leaning.sum(axis=0))
    return np.asarray(groups[np.max(share * groups, axis=1, initial=0) > INBRED])


def _distinct(branches: IntArray, sizes: list[int], boxes: list[int], anchored: list[bool]) -> BoolArray:
    """Which branches, listed from the outside in, differ enough from the nearest such branch around them."""
    distinct = np.zeros(len(sizes), dtype=bool)
    around: list[int] = []
    firsts, stops = branches.T.tolist()
    for k, first in enumerate(firsts):
        while around and stops[around[-1]] <= first:
            around.pop()
        outer = around[-1] if around and not anchored[around[-1]] else None
        if outer is None or sizes[k] <= NEARLY_ALL * sizes[outer] or boxes[k] == 0 < boxes[outer]:
            distinct[k] = True
            around.append(k)
    return distinct
