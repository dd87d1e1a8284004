from dataclasses import replace

import numpy as np
import pytest

from phasewatch.grid.network import Network
from simulator.case import Case
from simulator.physics.sampling import Aperture, Sampling
from simulator.physics.timeline import Timeline
from tests.simulator.small import small_scenario


def test_a_built_meters_class_is_a_steady_error():
    case = Case.of(small_scenario(homes=150, days=2))
    ratio = case.as_built(3).voltages / case.voltages
    assert ratio.mean().std() == pytest.approx(0.01, rel=0.2)
    assert ratio.std().max() < 0.0004


@pytest.mark.parametrize("resolution_v", [0.1, 1])
def test_a_built_meter_reports_whole_steps(resolution_v):
    steps = Case.of(small_scenario(1)).as_built(resolution_v=resolution_v).voltages.to_numpy() / resolution_v
    assert steps == pytest.approx(steps.round())
    assert set(steps.round().ravel() % 2) == {0, 1}


@pytest.mark.parametrize(
    ("aperture", "wanted"), [(Aperture(0, 3), [1, 4]), (Aperture(2, 1), [2, 5]), (Aperture(1, 3), [2, 14 / 3])]
)
def test_means_and_snapshots_of_a_ramp(aperture, wanted):
    assert aperture.read(np.arange(6.0)[:, None], 3).ravel() == pytest.approx(wanted)


def test_a_slot_is_divided_evenly():
    assert [Sampling(1).steps(slot_s) for slot_s in (1, 10, 60, 900, 3600)] == [1, 5, 3, 3, 12]
    assert Sampling().steps(3600) == 1


def test_snapshots_and_means_mix_in_one_area():
    mixed = replace(small_scenario(2, 3600), sampling=Sampling(snapshots=0.5))
    fine = replace(mixed, timeline=Timeline(2, 300), sampling=Sampling()).voltages
    first = [device_channels[0] for device_channels in (mixed.channels(d.name) for d in mixed.devices)]
    snapshots = [name for name in first if np.allclose(mixed.voltages[name], fine[name].iloc[::12])]
    means = [name for name in first if np.allclose(mixed.voltages[name], fine[name].resample("1h").mean())]
    assert len(snapshots) == len(means) == len(first) / 2
    network = Network(mixed.grid)
    at_transformer = mixed.solve(network)[:, network.sources[0], 0]
    assert at_transformer == pytest.approx(fine["box00:L1"].resample("1h").mean().to_numpy())


def test_each_staggered_meter_keeps_its_own_minute():
    staggered = replace(small_scenario(1, 3600), sampling=Sampling(1, staggered=True))
    fine = replace(staggered, timeline=Timeline(1, 300), sampling=Sampling()).voltages
    minutes = [
        [5 * k for k in range(12) if np.allclose(read, fine[name].iloc[k::12])]
        for name, read in staggered.voltages.items()
    ]
    assert {len(found) for found in minutes} == {1}
    assert len({found[0] for found in minutes}) > 8
