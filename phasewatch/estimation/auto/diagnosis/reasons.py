"""Why a meter is uncertain, and what would help, in an operator's words. Each reason names its largest doubt."""

import math
from functools import cached_property

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray
from phasewatch.estimation.auto.confidence.marginals import CONFIRMED
from phasewatch.estimation.auto.confidence.verdict import Verdict
from phasewatch.estimation.auto.diagnosis.foreign import FOLLOWS
from phasewatch.estimation.auto.kriging.search import Solution
from phasewatch.estimation.auto.orders import TURNED, alike, posterior
from phasewatch.model.areas import Area
from phasewatch.settings import DAY_S, Settings

MOVING = "its newer readings point to another phase; more of them will show whether it was reconnected"
UNNAMED = "nothing names the phases here, so only its group is known; needs a box, records or checks on site"
_NAMED_BOXES = 3


class Reasons:
    def __init__(self, area: Area, settings: Settings, solution: Solution, verdict: Verdict) -> None:
        self.area, self.settings, self.solution, self.verdict = area, settings, solution, verdict
        self.sample, self.links = solution.kriging.sample, solution.links

    def why_uncertain(self, meter: int) -> str:
        verdict, reference = self.verdict, self.verdict.names.reference
        if verdict.doubted[meter]:
            return "its voltage speaks against its check on site; needs more days, or a second look on site"
        if verdict.contested[meter]:
            return "the readings fit two sortings of the area, with it on different phases; needs a check on site"
        if max(opinion[meter].max() for opinion in verdict.opinions) >= CONFIRMED:
            return "one kind of evidence is sure of a phase, but another speaks against it; needs a check on site"
        bus = self.sample.devices[meter].bus
        if bus and self.solution.kriging.prior.from_grid and self.solution.greatest_gain[meter] < FOLLOWS:
            return f"it does not follow the unbalance at its listed bus {bus}; check its bus and its transformer"

        # The links between this meter and the names: those above it, or with a reference, those above only one of them.
        below = self.links.tree.below
        between = below[:, meter] if reference is None else below[:, meter] ^ below[:, reference]
        doubt = between * (1 - self._turns @ self._keeps[meter])
        doubt[-1] = 0
        weakest = int(doubt.argmax())
        if doubt[meter] >= doubt[weakest] / 2 and doubt[meter] >= (1 - verdict.probability[meter]) / 4:
            if (group := self.solution.held_back_by.get(meter)) is None:
                return self._weak_signal(meter, min(1 - float(doubt[meter]), CONFIRMED))
            return self._weak_link(group, "the other meters")
        if reference is None:
            return self._weak_names()
        return self._weak_link(below[weakest] ^ below[weakest, reference], self.sample.devices[reference].name)

    @cached_property
    def _turns(self) -> FloatArray:
        return posterior(self.links.log_odds)

    @cached_property
    def _keeps(self) -> BoolArray:
        """(meters, 6): the turns that leave a meter's answer as it is."""
        order = self.links.order[:, None]
        return alike(self.sample.width)[np.arange(len(order))[:, None], order, TURNED[self.links.order]]

    def _weak_signal(self, meter: int, probability: float) -> str:
        """The log-odds against each other phase grow about in step with the slots."""
        slots, settings = float(self.sample.slots[meter]), self.settings
        so_far = math.log(max(2 * probability / (1 - probability), 1.1))
        needed = slots * math.log(2 * CONFIRMED / (1 - CONFIRMED)) / so_far
        if needed <= settings.window * slots / self.sample.length and self.sample.length < 0.9 * settings.window:
            days = max(math.ceil((needed / slots - 1) * self.sample.length * settings.slot_s / DAY_S), 1)
            return f"needs more readings: about {days} more day{'s' * (days != 1)}"
        bus = self.sample.devices[meter].bus
        box = f"a box at bus {bus}, " if bus and not self.sample.is_box[meter] else ""
        return f"the phases differ too little here to tell them apart; needs {box}many more days or a check on site"

    def _weak_names(self) -> str:
        if self.area.anchor:
            return "the anchor box has no readings to compare with; bring it back, or mark another box as the anchor"
        return "too few records or checks name the meters that it is tied to; needs a check on site"

    def _weak_link(self, group: BoolArray, others: str) -> str:
        devices = self.sample.devices
        tied = f"only weakly tied to {others}"
        if boxes := [devices[k].name for k in np.flatnonzero(group & self.sample.is_box)]:
            names = ", ".join(boxes[:_NAMED_BOXES]) + " and more" * (len(boxes) > _NAMED_BOXES)
            return f"rests on the wiring of {names}, which is {tied}; needs more days or a check on site"
        if group.sum() == 1:
            return f"it is {tied}; needs more days or a check on site"
        buses, network = [bus for k in np.flatnonzero(group) if (bus := devices[k].bus)], self.area.network
        box = ""
        if buses and network:
            box = f"a box at bus {buses[self._distance_ohm[network.index(buses)].argmin()]}, "
        cure = f"needs {box}more days or a check on site"
        return f"one of {group.sum()} meters that agree with each other but are {tied}; {cure}"

    @cached_property
    def _distance_ohm(self) -> FloatArray:
        network = self.area.network
        return network.nearest(network.sources)[0] if network else np.zeros(0)
