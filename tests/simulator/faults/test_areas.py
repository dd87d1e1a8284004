from math import dist

import pytest

from simulator.case import Case
from simulator.faults import inject
from simulator.faults.targets import feeders
from simulator.physics.timeline import Timeline
from simulator.varied import town_scenario


@pytest.fixture(scope="module")
def town():
    return Case.of(town_scenario(3, Timeline(2, 3600), areas=4, homes=30))


def misplaced(case):
    """Device -> the area under which it is wrongly listed."""
    return {d.name: name for name, area in case.areas.items() for d in area.devices if case.true_areas[d.name] != name}


def test_a_towns_areas_share_their_supply_and_no_name_tells_the_area(town):
    assert not misplaced(town)
    assert town.grid.coordinates.keys() == set(town.grid.buses)
    anchors = town.voltages[[f"{area.anchor.name}:L1" for area in town.areas.values()]]
    assert 0.7 < anchors.corr().min(axis=None) < 1
    assert len({device.area for device in [d for d in town.devices if d.kind == "hems"][:10]}) > 2


@pytest.mark.parametrize("faults", [["wrong-area:6"], ["no-grid", "wrong-area:6"], ["wrong-area:6", "no-grid"]])
def test_single_homes_are_listed_under_another_transformer(town, faults):
    case = inject(town, faults)
    assert misplaced(case).keys() == {fault.device for fault in case.faults if fault.kind == "foreign"}
    assert len(misplaced(case)) == 6
    assert (case.truth, case.true_areas) == (town.truth, town.true_areas)
    assert case.voltages.equals(town.voltages)


def test_a_misplaced_home_is_listed_at_the_nearest_home_across_the_border(town):
    case, places = inject(town, ["wrong-area:1"]), town.grid.coordinates
    [(real, listed)] = [pair for pair in zip(town.devices, case.devices, strict=True) if pair[0] != pair[1]]
    across = [d.bus for d in town.devices if d.kind == "hems" and d.area != real.area]
    assert listed.bus == min(across, key=lambda bus: dist(places[bus], places[real.bus]))


@pytest.mark.parametrize("seed", range(4))
def test_a_whole_feeder_is_listed_under_one_other_transformer(town, seed):
    case, feeder_of = inject(town, ["wrong-feeder"], seed), feeders(town.grid)
    wrong = misplaced(case)
    [head], [listed] = {feeder_of[d.bus] for d in town.devices if d.name in wrong}, set(wrong.values())
    assert wrong.keys() == {d.name for d in town.devices if feeder_of[d.bus] == head}
    assert case.grid.area_of[head] == listed != town.grid.area_of[head]
    assert misplaced(inject(town, ["no-grid", "wrong-feeder"], seed))
