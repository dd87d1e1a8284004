"""What gives the three groups of an area their names A, B and C.

The voltages only say which meters share a phase. The names come from the first of these that an area has:

1. the anchor box;
2. records, the other boxes' labels and checks on site, together;
3. the commonest wiring of its three-phase homes.

Checks also count beside an anchor. In a running service, the pinned phases keep the names that the area first had.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from phasewatch.arrays import FloatArray, IntArray
from phasewatch.estimation.auto.orders import TURNED, alike, best_turn
from phasewatch.estimation.auto.statistics.sample import Sample
from phasewatch.model.channels import Layout
from phasewatch.model.results import PHASES
from phasewatch.model.wiring import ORDERS

CHECK_ERROR = 1e-4
"""The odds of each other phase against the one that a check on site found."""
BEST_RECORDS = 0.85
"""The largest share of an area's records that is taken to be known and not guessed."""
_DEFINED = 1e-9

Source = Literal["anchor", "records", "home", "nothing"]


@dataclass(frozen=True)
class Names:
    source: Source
    likelihood: FloatArray
    """(meters, 6): of each order."""
    reference: int | None = None
    """The meter that defines the names, if a single one does."""
    by_peers: FloatArray | None = None
    """(meters, 6): the likelihood of each order by the records of similar homes."""


class Statements:
    """Turns a stated phase, such as B or BCA, into the orders of a meter that agree with it."""

    def __init__(self, sample: Sample, layout: Layout) -> None:
        self.sample = sample
        starts = [layout.meters[device.name].columns.start for device in sample.devices]
        self.channel = sample.columns[sample.first] - starts
        """Per meter: 0, 1 or 2 as its first channel is its device's L1, L2 or L3."""

    def orders(self, phases: list[str | None]) -> IntArray:
        """Per meter: an order that agrees, or -1 if nothing that fits its channels is stated."""
        orders = np.full(len(phases), -1)
        for k, text in enumerate(phases):
            if text and self.sample.width[k] == 1:
                orders[k] = (ORDERS[:, 0] == PHASES.index(text[self.channel[k] % len(text)])).argmax()
            elif text and len(text) == 3:
                orders[k] = ORDERS.tolist().index([PHASES.index(letter) for letter in text])
        return orders

    def likelihood(self, orders: IntArray, error: float | FloatArray) -> FloatArray:
        """(meters, 6). `error` is the odds of each other answer against the stated one."""
        agrees = alike(self.sample.width)[np.arange(len(orders)), orders] | (orders < 0)[:, None]
        return np.where(agrees, 1, np.reshape(error, (-1, 1)))

    def defining(self, orders: IntArray) -> FloatArray:
        return self.likelihood(orders, _DEFINED)

    def weighed(self, orders: IntArray, found: IntArray) -> FloatArray:
        """The likelihood from records, which count as far as they fit the orders `found` under the best names.

        Some records fit by chance, and many do where nearly all say A. So the fit is measured by Cohen's kappa, and
        taken two standard errors lower. Records that are no better than chance then say nothing.
        """
        stated, width = orders >= 0, self.sample.width
        found = TURNED[found[stated], best_turn(found[stated], orders[stated], width[stated])]
        agrees = alike(width[stated])[np.arange(len(found)), found] * 1.0
        share = (agrees[np.arange(len(found)), orders[stated]].sum() + 1) / (len(found) + 2)
        share -= 2 * np.sqrt(share * (1 - share) / (len(found) + 2))
        homes = width[stated] == 1
        among_homes = agrees[homes][:, orders[stated][homes]].sum() / max(homes.sum(), 1)
        by_chance = (among_homes + (~homes).sum() / 6) / max(len(found), 1)
        kappa = np.clip((share - by_chance) / max(1 - by_chance, 1e-9), 0, BEST_RECORDS)
        # A record is right with probability kappa, and otherwise any of the answers.
        guessed = (1 - kappa) / np.where(width == 3, 6, 3)
        return self.likelihood(orders, guessed / (kappa + guessed))
