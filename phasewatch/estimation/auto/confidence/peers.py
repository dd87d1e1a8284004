"""Where records name the phases, a third kind of evidence: the records of the homes that move most like a home.

Each record is a unit vector at its phase's angle. Those are regressed on the leading principal components of the steps,
and each home is predicted from the other homes' records. The predictions gather around three points, and their own
scatter says how far one can be trusted. Many homes go into each, so a single neighbour with a similar load misleads
nobody. That matters on a medium-voltage feeder, where a home's service transformer drops more than the phases differ.
"""

import numpy as np

from phasewatch.arrays import FloatArray, IntArray
from phasewatch.estimation.auto.orders import PHASORS
from phasewatch.estimation.auto.statistics.sample import Sample
from phasewatch.model.wiring import ORDERS

RECORDS_PER_COMPONENT, MOST_COMPONENTS = 20, 16
FREEDOM = 6
"""The scatter is taken to follow Student's t, since some homes lie between the groups."""


def by_peers(sample: Sample, records: IntArray) -> FloatArray | None:
    """(meters, 6): the likelihood of each order, from each meter's recorded order or -1. None with too few records."""
    homes = np.flatnonzero(sample.width == 1)
    recorded = records[homes] >= 0
    count = min(recorded.sum() // RECORDS_PER_COMPONENT, MOST_COMPONENTS, sample.steps.shape[1])
    if count < 3:
        return None
    steps = (sample.steps - sample.steps.mean(axis=0))[sample.first[homes]]
    steps /= np.linalg.norm(steps, axis=1, keepdims=True) + 1e-30
    components = np.column_stack([np.linalg.eigh(steps @ steps.T)[1][:, -count:], np.ones(len(homes))])

    stated = PHASORS[ORDERS[records[homes], 0]] * recorded[:, None]
    hat = components @ np.linalg.pinv(components[recorded])
    own = np.zeros(len(homes))
    own[recorded] = np.minimum(np.diag(hat[recorded]), 0.99)
    predicted = (hat @ stated[recorded] - own[:, None] * stated) / (1 - own[:, None])

    nearest = (predicted @ PHASORS.T).argmax(axis=1)
    if np.bincount(nearest, minlength=3).min() < RECORDS_PER_COMPONENT // 2:
        return None
    centres = np.array([predicted[nearest == phase].mean(axis=0) for phase in range(3)])
    # A prediction that rests on few records has their errors too.
    leverage = ((hat**2).sum(axis=1) - own**2) / (1 - own) ** 2
    variance = (predicted - centres[nearest]).var() + leverage * (stated - predicted)[recorded].var()
    squares = ((predicted[:, None] - centres) ** 2).sum(axis=2) / (variance[:, None] + 1e-12)
    likelihood = np.ones((len(records), 6))
    likelihood[homes] = ((1 + squares / FREEDOM) ** -(FREEDOM / 2 + 1))[:, ORDERS[:, 0]]
    return likelihood
