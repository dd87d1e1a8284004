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
from phasewatch.estimation.auto.orders import alike
from phasewatch.estimation.auto.statistics.sample import Sample
from phasewatch.model.channels import Layout
from phasewatch.model.results import PHASES
from phasewatch.model.wiring import ORDERS

CHECK_ERROR = 1e-4
"""The odds of each other phase against the one that a check on site found."""
BEST_RECORDS = 0.9
"""The largest share of an area's records that is taken to be right."""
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

    def weighed(self, orders: IntArray, agree: int) -> FloatArray:
        """The likelihood from records, of which `agree` fit the voltages under the best names.

        Some records fit by chance under any names, so their reliability is taken two standard errors below that share.
        Records that are no better than chance then say nothing.
        """
        count = (orders >= 0).sum()
        share = (agree + 1) / (count + 2)
        share = min(share - 2 * np.sqrt(share * (1 - share) / (count + 2)), BEST_RECORDS)
        others = np.where(self.sample.width == 3, 5, 2)
        return self.likelihood(orders, np.minimum((1 - share) / others / max(share, 1e-9), 1))
