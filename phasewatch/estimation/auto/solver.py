"""The search for every meter's phase at once.

Each sweep predicts every channel from the others as they are now believed to be, and updates the beliefs. Consumers
are held softly, so that a doubtful one misleads nobody. Boxes and groups are turned outright, and only when the
evidence outweighs the trust in the boxes' labels. Once the beliefs have settled, the groups are tested and misplaced
homes are moved; the search ends when that changes nothing.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray, IntArray
from phasewatch.estimation.auto.echo import Echo, for_groups
from phasewatch.estimation.auto.elsewhere import Elsewhere
from phasewatch.estimation.auto.evidence import Evidence, group_evidence, meter_evidence, meter_options
from phasewatch.estimation.auto.groups import find_groups
from phasewatch.estimation.auto.kriging import DIRECTIONS, Kriging, Scales
from phasewatch.estimation.auto.odds import posterior
from phasewatch.estimation.auto.prior import Prior
from phasewatch.estimation.auto.sample import BATCH, Sample
from phasewatch.estimation.auto.turns import Turns
from phasewatch.model.wiring import ORDERS

MOST_SWEEPS = 16
WARM_UP = 2
"""The first sweeps only settle the scales, and the beliefs that are not yet `SURE`."""
SETTLED = 0.05
"""The mean change of the beliefs in a sweep."""
SURE = 0.999
PATIENCE = 4
"""The sweeps after which the beliefs count as settled anyway."""


@dataclass(frozen=True)
class Solution:
    """Every array is per channel."""

    phase: IntArray
    """In the search's own names; `names` gives the anchor's."""
    names: IntArray
    own: FloatArray
    """The probability that the meter is in step with those around it."""
    tied: FloatArray
    """The probability that those are in step with the anchor, at the weakest link."""
    weakest: IntArray
    """That link, as a row of `turns`."""
    turns: Turns
    moved: BoolArray
    """It fits another place than the listed one."""
    greatest_gain: FloatArray
    noise: FloatArray
    """The variance that no other meter explains, and the model does not expect."""
    kriging: Kriging

    @cached_property
    def excess(self) -> FloatArray:
        """The part of `noise` beyond what is usual for the kind of meter."""
        return self.noise - self.kriging.meter_noise

    @cached_property
    def misfit(self) -> BoolArray:
        """The excess is more than chance, and more than meters of one kind differ."""
        return np.asarray(self.excess > self.kriging.meter_noise * (0.1 + 3 * np.sqrt(2 / self.kriging.sample.slots)))


def solve(sample: Sample, prior: Prior) -> Solution:
    """`sample` must hold a box and at least one other meter."""
    search, unchecked = _Search(sample, prior), 0
    for sweep in range(1, MOST_SWEEPS):
        warm = sweep > WARM_UP
        change = search.sweep(everyone=warm)
        unchecked += 1
        if not warm or (change > SETTLED and unchecked < PATIENCE):
            search.turn_boxes()
            continue
        turns, unchecked = search.turns(), 0
        if not (search.turn(turns) or search.relocate()):
            return search.solution(turns)
    search.sweep()
    search.relocate(really=False)
    return search.solution(search.turns())


class _Search:
    def __init__(self, sample: Sample, prior: Prior) -> None:
        self.sample, self.prior = sample, prior
        self.places = np.maximum(prior.listed, 0)[sample.meter]
        self.scales = Scales.guess(sample, prior, self.places)
        self.phase = sample.label.copy()
        self.belief = np.where(sample.of_box[:, None], np.eye(3)[sample.label], 1 / 3)
        self.own, self.greatest_gain = np.zeros(len(self.phase)), np.ones(len(self.phase))
        self.moved = np.zeros(len(self.phase), dtype=bool)
        self._turned: set[bytes] = set()
        self._boxes: list[tuple[BoolArray, FloatArray]] = []
        self._consumers: list[tuple[IntArray, Evidence]] = []

    def sweep(self, everyone: bool = True) -> float:
        """Update every belief, or only the doubtful ones, from the same state. Returns their mean change."""
        vars(self).pop("kriging", None)  # in a large area, two at once would be a third more memory
        self.kriging = Kriging(self.sample, self.prior, self.scales, self.places, self.belief @ DIRECTIONS)
        self.scales = self.kriging.rescaled()
        before, self._boxes, self._consumers = self.belief.copy(), [], []
        wanted = everyone | (self.own < SURE)
        for members in filter(len, (batch[wanted[batch].any(axis=1)] for batch in self.sample.batches)):
            evidence, options = meter_evidence(self.kriging, members), meter_options(self.kriging, members)
            self.greatest_gain[members] = evidence.greatest_gain[:, None]
            if self.sample.of_box[members[0, 0]]:
                # Restate the options as turns of the wiring that the box has now.
                turned = ORDERS[:, self.phase[members]].transpose(1, 0, 2)
                option = (turned[:, :, None] == options[:, None]).all(axis=3).argmax(axis=2)
                log_likelihood = np.take_along_axis(evidence.log_likelihood, option, axis=1)
                self.own[members] = posterior(log_likelihood)[:, :1]
                self._boxes.append((self.sample.meter[members[:, :1]] == self.sample.meter, log_likelihood))
                continue
            probability = posterior(evidence.log_likelihood)
            self.belief[members] = np.einsum("mo,mowp->mwp", probability, np.eye(3)[options])
            self.phase[members] = options[np.arange(len(members)), probability.argmax(axis=1)]
            self.own[members] = probability.max(axis=1, keepdims=True)
            self._consumers.append((members, evidence))
        return float(np.abs(self.belief - before).max(axis=1).mean())

    def turn_boxes(self) -> None:
        if self._boxes:
            self.turn(self._weigh(self._boxes))

    def turns(self) -> Turns:
        """Of the boxes and the groups."""
        tests = list(self._boxes)
        firm = for_groups(self.kriging)
        groups = find_groups(self.kriging, firm)
        for batch in (groups[k : k + BATCH] for k in range(0, len(groups), BATCH)):
            tests.append((batch, group_evidence(firm, batch).log_likelihood))
        if self.sample.anchor is None:
            # Only the other boxes' labels say that the whole area is not turned.
            tests.append((np.ones((1, len(self.phase)), dtype=bool), np.zeros((1, len(ORDERS)))))
        return self._weigh(tests)

    def _weigh(self, tests: list[tuple[BoolArray, FloatArray]]) -> Turns:
        return Turns.weigh(self.sample, self.phase, *map(np.vstack, zip(*tests, strict=True)))

    def turn(self, turns: Turns) -> bool:
        chosen = turns.choose(self.kriging.unbalanced, self._turned)
        for members, order in chosen:
            self.belief[members] = self.belief[members][:, np.argsort(order)]
            self.phase[members] = order[self.phase[members]]
        return bool(chosen)

    def relocate(self, really: bool = True) -> bool:
        """Lower the certainty of homes that may be misplaced, and move those that are, each at most once."""
        elsewhere, was_moved = Elsewhere(self.kriging), self.moved.copy()
        placed = (self.prior.listed[self.sample.meter] >= 0) | self.moved
        for members, evidence in self._consumers:
            found = elsewhere.weigh(members, evidence, placed[members[:, 0]])
            probability = found.probability[np.arange(len(members)), evidence.log_likelihood.argmax(axis=1)]
            self.own[members] = np.minimum(self.own[members], probability[:, None])
            move = found.better & ~was_moved[members[:, 0]] & really
            self._move(members[move], found.place[move], found.phases[move])
        return bool((self.moved != was_moved).any())

    def _move(self, members: IntArray, places: IntArray, phases: IntArray) -> None:
        self.places = self.places.copy()
        self.places[members], self.moved[members] = places[:, None], True
        self.phase[members], self.belief[members] = phases, np.eye(3)[phases]
        # What passed for noise at the wrong place may be no noise at the right one.
        self.scales.noise[members] = (self.scales.noise[members] + self.kriging.meter_noise[members]) / 2

    def solution(self, turns: Turns) -> Solution:
        echo = Echo(self.kriging)
        turns = Turns(turns.inside, echo.dimmed(turns.log_odds))
        for members, evidence in self._consumers:
            best = evidence.log_likelihood.argmax(axis=1)
            probability = posterior(echo.of_meters(members, evidence.log_likelihood))[np.arange(len(members)), best]
            self.own[members] = np.minimum(self.own[members], probability[:, None])
        anchor = self.sample.meter == self.sample.anchor
        names = ORDERS[(ORDERS[:, self.phase[anchor]] == self.sample.label[anchor]).all(axis=1).argmax()]
        # Turning the anchor renames everything else.
        affected = turns.inside ^ turns.inside[:, anchor].any(axis=1, keepdims=True)
        safety = np.where(affected, turns.safety(self.sample, self.phase), 1)
        # A box is judged by its turn alone, since that counts its labels too.
        own = np.where(self.sample.of_box, 1, self.own)
        tied, weakest = safety.min(axis=0), safety.argmin(axis=0)
        return Solution(
            self.phase,
            names,
            own,
            tied,
            weakest,
            turns,
            self.moved,
            self.greatest_gain,
            self.scales.noise,
            self.kriging,
        )
