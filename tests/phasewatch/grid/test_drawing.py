import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from phasewatch.grid.drawing import lay_out, routes
from phasewatch.grid.elements import Grid, Line, Load, Transformer


def tree(parents, **rest):
    lines = tuple(Line(str(parent % (k + 1)), str(k + 1), 0.1, 0.2, 0.1) for k, parent in enumerate(parents))
    return Grid((Transformer("0", 400),), lines, (Load("island", 1),), **rest)


@given(st.lists(st.integers(0, 40), max_size=40))
def test_a_schematic_has_a_place_for_each_bus_and_no_line_through_another(parents):
    grid = tree(parents)
    drawing = lay_out(grid)
    assert len(set(drawing.places.values())) == len(grid.buses)
    assert all(0 <= value <= 1 for place in drawing.places.values() for value in place)
    for route in routes(grid, drawing):
        (x, top), (_, bottom) = route[0], route[-1]
        assert not [p for p in drawing.places.values() if p[0] == x and bottom <= p[1] < top]


def test_degrees_are_drawn_to_scale_and_gaps_are_filled():
    places = {"0": (10, 60), "1": (10.002, 60), "2": (10, 60.001), "3": (10.001, 60), "4": (10, 60.0005)}
    drawing = lay_out(tree([0, 0, 0, 0, 2], coordinates=places))
    at = drawing.places
    assert drawing.to_scale
    assert math.dist(at["0"], at["1"]) == pytest.approx(math.dist(at["0"], at["2"]))
    assert at["5"] == at["2"]
