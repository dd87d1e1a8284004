"""Sets of meters that could be wrong together.

The homes on a branch sort themselves into three clean groups and confirm each other, whatever names the groups
carry. So each branch is tested as a whole against the rest of the area.
"""

import numpy as np

from phasewatch.arrays import IntArray
from phasewatch.auto.sample import Sample

# A branch that is nearly all of the one around it would repeat that one's test.
NEARLY_ALL = 0.7
# With more boxes than this on a branch, its homes cannot all be out of step with them.
FEW_BOXES = 2


def find_groups(sample: Sample, branches: IntArray, places: IntArray) -> list[IntArray]:
    """Each group's channels: branches without the anchor, and the homes alone where a branch has few boxes."""
    inside = (places >= branches[:, :1]) & (places < branches[:, 1:])
    sizes, boxes = inside.sum(axis=1), inside[:, sample.first[sample.is_box]].sum(axis=1)
    anchored = inside[:, sample.first[sample.anchor]] if sample.anchor is not None else np.zeros(len(inside), bool)

    found: dict[bytes, IntArray] = {}
    around: list[int] = []
    for k in np.lexsort((-branches[:, 1], branches[:, 0])):
        while around and branches[around[-1], 1] <= branches[k, 0]:
            around.pop()
        outer = around[-1] if around and not anchored[around[-1]] else None
        newly_boxless = outer is not None and boxes[k] == 0 < boxes[outer]
        if sizes[k] < 2 or (outer is not None and sizes[k] > NEARLY_ALL * sizes[outer] and not newly_boxless):
            continue
        around.append(k)
        options = [] if anchored[k] else [inside[k]]
        if boxes[k] <= FEW_BOXES:
            options.append(inside[k] & ~sample.of_box)
        for members in map(np.flatnonzero, options):
            if 1 < len(members) < len(places) - 1 and sample.meter[members[0]] != sample.meter[members[-1]]:
                found[members.tobytes()] = members
    return list(found.values())
