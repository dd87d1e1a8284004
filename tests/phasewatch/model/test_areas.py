from dataclasses import replace

import numpy as np
import pytest

from phasewatch import InputError
from phasewatch.grid.elements import Grid, Line, Transformer
from phasewatch.grid.network import Network
from phasewatch.grid.zones import doubly_stochastic, find_zones
from phasewatch.model.areas import Area, plan_areas
from phasewatch.model.channels import MAX_CHANNELS, Layout
from phasewatch.model.devices import Device


def line(start, end, km=0.01):
    return Line(start, end, km, 0.2, 0.08)


def villages(size):
    """Three compact villages in a row, a kilometre apart."""
    within = [line(f"{v}{k // 2}", f"{v}{k}") for v in "xyz" for k in range(1, size)]
    return Grid((Transformer("x0", 400),), (*within, line("x0", "y0", 1), line("y0", "z0", 1)), ())


TWO_AREAS = Grid((Transformer("t", 400), Transformer("u", 400)), (line("t", "a"), line("u", "b"), line("i", "j")), ())


def test_the_matrix_is_doubly_stochastic():
    matrix = doubly_stochastic(Network(villages(10))).toarray()
    assert matrix.min() >= -1e-12
    np.testing.assert_allclose([matrix.sum(axis=0), matrix.sum(axis=1)], 1)


@pytest.mark.parametrize(("size", "count"), [(25, None), (25, 3), (120, 3)], ids=["chosen", "dense", "sparse"])
def test_zones_are_the_electrically_close_parts_numbered_outwards(size, count):
    grid = villages(size)
    assert find_zones(grid, count).zone_of == {bus: str("xyz".index(bus[0]) + 1) for bus in grid.buses}


def test_zones_do_not_depend_on_the_order_of_the_lines():
    grid = villages(90)
    assert find_zones(replace(grid, lines=grid.lines[::-1])).zone_of == find_zones(grid).zone_of


def test_a_small_grid_is_one_zone_and_an_impossible_count_is_refused():
    assert set(find_zones(villages(3)).zone_of.values()) == {"1"}
    with pytest.raises(InputError, match="10 zones of an area with 9 buses"):
        find_zones(villages(3), 10)


def test_zone_levels_follow_the_lines():
    area = Area("a", (Device("h", "hems", "x1"),), villages(25))
    assert area.zone_levels("1") == [{"1"}, {"2"}, {"3"}]


def test_the_grid_gives_the_area_unless_a_neighbour_names_it():
    devices = [
        Device("1", "box", "a"),
        Device("2", "box", "b", area="east"),
        Device("3", "hems", "u"),
        Device("4", "hems"),
    ]
    areas = plan_areas(devices, TWO_AREAS)
    assert {name: [d.name for d in area.devices] for name, area in areas.items()} == {
        "t": ["1"],
        "east": ["2", "3"],
        "default": ["4"],
    }


def test_every_misfit_with_the_grid_is_reported_at_once():
    devices = [
        Device("1", "box", "aa", origin="devices.csv, line 2"),
        Device("2", "box", "i"),
        Device("3", "box", "a", area="both", anchor=True),
        Device("4", "box", "b", area="both", anchor=True),
    ]
    with pytest.raises(InputError) as caught:
        plan_areas(devices, TWO_AREAS)
    unknown, island, split, anchors = caught.value.problems
    assert unknown == 'devices.csv, line 2: bus "aa" of 1 is not in the grid. Did you mean "a"?'
    assert "island" in island
    assert 'both in area "both"' in split
    assert "already has the anchor 3" in anchors


def test_the_anchor_is_the_marked_box_else_the_nearest_else_the_first():
    far, near, marked = Device("far", "box", "z1"), Device("near", "box", "x1"), Device("m", "box", "y1", anchor=True)
    assert Area("a", (far, near, marked), villages(3)).anchor == marked
    assert Area("a", (far, near), villages(3)).anchor == near
    assert Area("a", (far, near)).anchor == far


@pytest.mark.parametrize(
    ("boxes", "consumers", "clock"),
    [
        ([100, 100, 9000], [], 100),
        ([3, 100, 100], [100], 100),
        ([3, 100], [100, 100, 100], 100),
        ([100, 9000], [100, 100, 9000], 100),
        ([100, 100, 100], [9000, 9000], 100),
        ([], [], None),
    ],
)
def test_one_wrong_or_dead_clock_does_not_move_the_areas(boxes, consumers, clock):
    newest = {f"box{k}": slot for k, slot in enumerate(boxes)} | {f"hems{k}": slot for k, slot in enumerate(consumers)}
    area = Area("a", tuple(Device(name, name.rstrip("0123456789")) for name in newest))
    assert area.watermark(newest) == clock


def test_an_area_past_the_limit_is_refused_with_advice():
    names = [f"h{k}" for k in range(MAX_CHANNELS + 1)]
    with pytest.raises(InputError, match="give a grid, or an area column"):
        Layout(Area("default", tuple(Device(name, "hems") for name in names)), names)
