"""Why a meter is uncertain, and what would help, in an operator's words."""

import math

import numpy as np

from phasewatch.estimation.auto.fit import Fit
from phasewatch.estimation.auto.verdict import CONFIRMED, Verdict
from phasewatch.settings import DAY_S, Settings

_NAMED_BOXES = 3


def why_uncertain(fit: Fit, verdict: Verdict, meter: int, settings: Settings) -> str:
    """The largest of its doubts."""
    own, tied = float(verdict.own[meter]), float(verdict.tied[meter])
    if verdict.unmoved[meter] < min(own, tied):
        return "its newer readings point to another phase; more of them will show whether it was reconnected"
    if verdict.suspect[meter]:
        return "it follows its listed place too little to rule out another transformer; check its bus and its meter"
    if verdict.mistimed[meter]:
        return "the meters read at different moments, which hides the phases here; needs common clocks and intervals"
    if tied < own:
        return _weak_link(fit, meter)
    sample = fit.cohort.sample
    return _weak_signal(min(own, CONFIRMED), float(sample.slots[sample.first[meter]]), settings)


def _weak_signal(probability: float, slots: float, settings: Settings) -> str:
    """The log-odds against each other phase grow about in step with the slots."""
    so_far = math.log(max(2 * probability / (1 - probability), 1.1))
    needed = slots * math.log(2 * CONFIRMED / (1 - CONFIRMED)) / so_far
    if needed <= settings.window:
        days = max(math.ceil((needed - slots) * settings.slot_s / DAY_S), 1)
        return f"needs more readings: about {days} more day{'s' * (days != 1)}"
    if slots < settings.window / 2:
        return "the phases differ little here; needs many more days, a box nearby or a more accurate meter"
    return "the phases differ too little here; needs a box nearby, a more accurate meter or a longer window"


def _weak_link(fit: Fit, meter: int) -> str:
    sample, solution = fit.cohort.sample, fit.solution
    group = np.unique(sample.meter[solution.turns.inside[solution.weakest[sample.first[meter]]]])
    if len(group) == len(sample.is_box):
        return "the anchor box has no readings to compare with; bring it back, or mark another box as the anchor"
    if boxes := [fit.cohort.meters[k].device.name for k in group[sample.is_box[group]]]:
        names = ", ".join(boxes[:_NAMED_BOXES]) + " and more" * (len(boxes) > _NAMED_BOXES)
        return f"rests on the wiring of {names}, which the readings have not proved; needs more days or a check on site"
    return (
        f"one of {len(group)} meters that agree with each other but are only weakly tied to any box; "
        "a box on this feeder would settle it"
    )
