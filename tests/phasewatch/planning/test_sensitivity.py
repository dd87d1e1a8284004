import numpy as np
import pytest

from phasewatch.grid.network import Network
from phasewatch.planning.sensitivity import PHASORS, TAN_PHI, Sensitivity
from simulator.physics import powerflow
from tests.simulator.small import small_scenario


@pytest.mark.parametrize("traits", [{}, {"ties": 2}, {"neutral_ratio": 2}])
def test_the_linear_model_follows_a_power_flow(traits):
    network, rng = Network(small_scenario(overhead=0, **traits).grid), np.random.default_rng(0)
    buses = network.index(load.bus for load in network.grid.loads)
    kw = np.eye(3)[rng.integers(3, size=len(buses))] * rng.uniform(-0.5, 1.5, (len(buses), 1))
    volts = powerflow.solve(network, buses, kw[None] * (1 + 1j * TAN_PHI), np.ones((1, 3)))[0, buses]
    sensitivity = Sensitivity.of(network, buses)
    drops = np.tensordot(sensitivity.drop(np.repeat(buses, 3), np.tile(np.arange(3), len(buses))), kw).reshape(-1, 3)
    assert drops == pytest.approx(230 - volts, abs=0.1 * (230 - volts).max())
    assert np.abs(sensitivity.unbalance(buses) @ kw @ PHASORS) == pytest.approx(drops.std(axis=1))
