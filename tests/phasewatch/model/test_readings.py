import numpy as np
import pytest

from edge_agent.sources.base import is_mains
from phasewatch.model.readings import possible


@pytest.mark.parametrize(
    ("volts", "expected"),
    [(0.9 * 120, True), (1.1 * 277, True), (310, True), (99.9, False), (310.1, False), (327.67, False), (400, False)],
)
def test_a_gateway_and_the_estimator_take_the_same_voltages_as_possible(volts, expected):
    assert (possible(np.float32([volts]))[0], is_mains(volts)) == (expected, expected)
