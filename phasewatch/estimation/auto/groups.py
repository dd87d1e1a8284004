"""Sets of meters that could be wrong together.

The homes on a branch sort themselves into three clean groups and confirm each other, whatever names the groups
carry. So each branch is tested as a whole against the rest of the area. So are branches that a mesh joins, and
feeders without a box, which vouch for each other through the transformer.
"""

import numpy as np

from phasewatch.arrays import BoolArray, IntArray
from phasewatch.estimation.auto.algebra import times
from phasewatch.estimation.auto.evidence import group_evidence
from phasewatch.estimation.auto.kriging import Kriging

# A branch that is nearly all of the one around it would repeat that one's test.
NEARLY_ALL = 0.7
# With more boxes than this on a branch, its homes cannot all be out of step with them.
FEW_BOXES = 2
# If its members take less than this share of their predictions from each other, their own tests speak for a group.
INBRED = 0.25
# A feeder with these log-odds from the boxes' feeders alone needs nobody to vouch for it.
SECURE = 5.0
MOST_BARE_FEEDERS = 12


def find_groups(kriging: Kriging, firm: Kriging) -> BoolArray:
    """(groups, channels): branches without the anchor, and the homes alone where a branch has few boxes."""
    sample, places, branches = kriging.sample, kriging.places, kriging.prior.branches
    below = np.append(0, np.cumsum(np.bincount(places[sample.first], minlength=len(kriging.prior.unbalanced))))
    branches = branches[below[branches[:, 1]] - below[branches[:, 0]] > 1]
    branches = branches[np.lexsort((-branches[:, 1], branches[:, 0]))]
    inside = (places >= branches[:, :1]) & (places < branches[:, 1:])
    box_channels, anchor = sample.first[sample.is_box], sample.meter == sample.anchor
    boxes = inside[:, box_channels].sum(axis=1)
    distinct = _distinct(branches, inside.sum(axis=1).tolist(), boxes.tolist(), inside[:, anchor].any(axis=1).tolist())
    inside = np.vstack([inside[distinct], kriging.prior.meshes[:, places], *_bare_feeders(firm, inside, boxes)])

    whole = inside[~inside[:, anchor].any(axis=1)]
    homes = inside[inside[:, box_channels].sum(axis=1) <= FEW_BOXES] & ~sample.of_box
    groups = np.array([*{row.tobytes(): row for row in (*whole, *homes)}.values()], bool).reshape(-1, len(places))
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


def _bare_feeders(kriging: Kriging, inside: BoolArray, boxes: IntArray) -> list[BoolArray]:
    """All feeders without a box together; and together those that, on their own, are not secure, or look turned."""
    watched = inside[(boxes > 0) & (inside.mean(axis=1) <= NEARLY_ALL)].any(axis=0) | kriging.sample.of_box
    bare = inside[~(inside & watched).any(axis=1)]
    outermost = np.unique(bare.argmax(axis=0)[bare.any(axis=0)]) if len(bare) else np.arange(0)
    feeders = np.array(sorted(bare[outermost], key=np.count_nonzero)[-MOST_BARE_FEEDERS:])
    if len(feeders) < 3:
        return [~watched]
    margins = np.empty(len(feeders))
    for k, feeder in enumerate(feeders):
        alone = kriging.believing(kriging.phasors * (watched | feeder)[:, None])
        log_likelihood = group_evidence(alone, feeder[None]).log_likelihood[0]
        margins[k] = log_likelihood[0] - log_likelihood[1:].max()
    return [~watched, (margins < SECURE) @ feeders, (margins < 0) @ feeders]
