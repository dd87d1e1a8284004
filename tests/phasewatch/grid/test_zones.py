from dataclasses import replace

import numpy as np
import pytest

from phasewatch import InputError
from phasewatch.grid.elements import Grid, Line, Transformer
from phasewatch.grid.network import Network
from phasewatch.grid.zones import doubly_stochastic, find_zones


def line(start, end, km=0.01):
    return Line(start, end, km, 0.2, 0.08)


def villages(size):
    """Three compact villages in a row, a kilometre apart."""
    within = [line(f"{v}{k // 2}", f"{v}{k}") for v in "xyz" for k in range(1, size)]
    return Grid((Transformer("x0", 400),), (*within, line("x0", "y0", 1), line("y0", "z0", 1)), ())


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
