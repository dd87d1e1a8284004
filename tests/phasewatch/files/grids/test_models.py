import json
import re
import sys
from pathlib import Path

import pytest

from phasewatch.errors import InputError
from phasewatch.files import inspect_grid, read_grid, write_grid
from phasewatch.grid.elements import Line, Load, Transformer
from phasewatch.model.areas import at_buses
from phasewatch.model.devices import Device

VILLAGE = Path(__file__).parent / "data/village.dgs"
TEXT = VILLAGE.read_text("utf-8")


def load(folder, content):
    content = json.dumps(content) if isinstance(content, dict) else content
    (folder / "model").write_bytes(content.encode() if isinstance(content, str) else content)
    return inspect_grid(folder / "model")


def test_dgs():
    found = inspect_grid(VILLAGE)
    grid = found.grid
    assert grid.transformers == (Transformer("North/BB", 250, "T north"), Transformer("South/BB", 250, "T south"))
    assert len(grid.split()) == 2
    assert [(line.name, line.from_bus, line.to_bus) for line in grid.lines] == [
        ("Main; old", "North/BB", "Mühle"),
        ("Double", "South/BB", "Farm"),
        ("Untyped", "Farm", "Barn"),
    ]
    assert [line.impedance_ohm for line in grid.lines[:2]] == pytest.approx([0.12 + 0.032j, 0.02 + 0.008j])
    assert grid.loads == (
        Load("Mühle", 3, None, "load", 12, "Mill"),
        Load("Farm", 1, None, "load", 2.5, "House"),
        Load("Barn", 3, None, "generator", 10, "Roof"),
    )
    assert at_buses([Device("box", "box", "Outlet")], grid)[0].bus == "North/BB"
    skipped = {note.rpartition(": ")[2] for note in found.notes if note.startswith("Skipped")}
    assert skipped == {"Tie", "Spare", "Ruin", "Capacitor", "MV"}
    assert found.gaps[0].endswith("Untyped")


def test_what_is_skipped_reaches_whoever_uses_the_grid(caplog):
    read_grid(VILLAGE)
    assert "Tie" in caplog.text
    assert "Untyped" in caplog.text


def test_an_open_coupler_leaves_an_island(tmp_path):
    assert load(tmp_path, TEXT.replace("Coupler;1", "Coupler;0")).grid.islands() == [["Mühle", "Outlet"]]


def as_json(text):
    tables = {}
    for block in text.replace('"Main; old"', "Main").split("$$")[1:]:
        header, *rows = (line.strip().split(";") for line in block.strip().splitlines())
        tables[header[0]] = {"Attributes": [name.partition("(")[0] for name in header[1:]], "Values": rows}
    return tables


def test_other_forms_of_dgs_give_the_same_grid(tmp_path):
    grid = read_grid(VILLAGE)
    windows = re.sub(r"(\d)\.(\d)", r"\1,\2", TEXT).replace("\n", "\r\n")
    assert load(tmp_path, windows.encode("cp1252")).grid == grid
    assert load(tmp_path, TEXT.encode("utf-16")).grid == grid
    assert load(tmp_path, as_json(TEXT)).grid == load(tmp_path, TEXT.replace('"Main; old"', "Main")).grid
    write_grid(grid, tmp_path / "folder")
    assert read_grid(tmp_path / "folder") == grid


STREET = """$$ElmTerm;ID(a:40);loc_name(a:40);uknom(r)
1;Station;0.4
2;End;0.4
$$ElmXnet;ID(a:40);loc_name(a:40)
3;Supply
$$TypLne;ID(a:40);rline(r);xline(r);rline0(r);xline0(r);rnline(r);xnline(r)
4;0.2;0.08;1.4;0.35;;
5;0.6;0.08;0;0;;
6;0.2;0.08;1.4;0.35;0.3;0.1
$$ElmLne;ID(a:40);loc_name(a:40);typ_id(p);dline(r);nlnum(i)
7;Street;4;1;1
$$StaCubic;ID(a:40);fold_id(p);obj_bus(i);obj_id(p)
8;1;0;3
9;1;0;7
10;2;1;7
"""
HOUSES = """$$ElmLodlvp;ID(a:40);loc_name(a:40);fold_id(p);lneposkm(r);outserv(i)
20;Far;7;0.75;0
21;Near;7;0.25;0
22;Opposite;7;0.25;0
23;Last;7;1.2;0
24;Empty;7;0;1
25;Lost;99;0;0
"""


@pytest.mark.parametrize(
    ("line", "neutral_ohm"),
    [("4;1;1", 0.4 + 0.09j), ("4;1;2", 0.2 + 0.045j), ("5;1;1", 0.6 + 0.08j), ("6;1;1", 0.3 + 0.1j)],
    ids=["zero sequence", "two systems", "no zero sequence", "a neutral of its own"],
)
def test_the_neutral_of_a_dgs_line(tmp_path, line, neutral_ohm):
    (found,) = load(tmp_path, STREET.replace("Street;4;1;1", f"Street;{line}")).grid.lines
    assert found.neutral_impedance_ohm == pytest.approx(neutral_ohm)


def test_loads_along_a_line_cut_it(tmp_path):
    sections = "$$ElmLnesec;ID(a:40);fold_id(p);typ_id(p);dline(r);index(r)\n31;7;5;0.5;1\n30;7;4;0.5;0\n"
    found = load(tmp_path, STREET + HOUSES + sections)
    near, far = "Street at 0.25 km", "Street at 0.75 km"
    places = {one.name: one.bus for one in found.grid.loads}
    assert places == {"Near": near, "Opposite": near, "Far": far, "Last": "End"}
    assert [(line.from_bus, line.to_bus) for line in found.grid.lines] == [("Station", near), (near, far), (far, "End")]
    assert [line.impedance_ohm.real for line in found.grid.lines] == pytest.approx([0.05, 0.2, 0.15])
    assert [line.neutral_impedance_ohm.real for line in found.grid.lines] == pytest.approx([0.1, 0.25, 0.15])
    assert {note.rpartition(": ")[2] for note in found.notes if note.startswith("Skipped")} == {"Empty", "Lost"}


def test_a_line_that_is_open_at_its_far_end_still_feeds_its_loads(tmp_path):
    grid = load(tmp_path, STREET + HOUSES + "$$StaSwitch;ID(a:40);fold_id(p);on_off(i)\n40;10;0\n").grid
    assert {one.name for one in grid.loads if one.bus in grid.area_of} == {"Near", "Opposite", "Far"}


def table(columns, *rows):
    content = {"columns": columns.split(), "index": list(range(len(rows))), "data": rows}
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": json.dumps(content), "orient": "split"}


def test_pandapower(tmp_path):
    point = json.dumps({"type": "Point", "coordinates": [7.5, 48.5]})
    net = {
        "bus": table("name vn_kv geo", ["mv", 20, None], ["lv", 0.4, point], ["bar", 0.4, None], [None, 0.4, None]),
        "trafo": table("hv_bus lv_bus sn_mva", [0, 1, 0.63]),
        "switch": table("bus element et closed", [2, 1, "b", True], [3, 1, "l", False]),
        "line": table(
            "from_bus to_bus length_km r_ohm_per_km x_ohm_per_km r0_ohm_per_km x0_ohm_per_km parallel in_service",
            *([2, 3, 0.1, 0.5, 0.125, 3.5, 0.5, 2, in_service] for in_service in (True, True, False)),
        ),
        "load": table("name bus p_mw", ["home", 3, 0.002], ["works", 0, 1.0]),
        "asymmetric_sgen": table("name bus p_a_mw p_b_mw p_c_mw", ["roof", 3, 0, 0.008, 0]),
        "controller": {"_module": "this", "_class": "s", "_object": "{}"},
    }
    grid = load(tmp_path, {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": net}).grid
    assert grid.transformers == (Transformer("lv", 630, "trafo 0"),)
    assert grid.lines == (Line("lv", "3", 0.1, 0.25, 0.0625, 0.5, 0.0625, "line 0"),)
    assert grid.loads == (Load("3", 1, None, "load", 2, "home"), Load("3", 1, None, "generator", 8, "roof"))
    assert (grid.coordinates, grid.aliases) == ({"lv": (7.5, 48.5)}, {"bar": "lv"})
    assert "this" not in sys.modules


@pytest.mark.parametrize("compact", [False, True])
def test_power_grid_model_as_its_own_library_writes_it(tmp_path, compact):
    from power_grid_model import initialize_array
    from power_grid_model.utils import json_serialize

    def array(component, **columns):
        rows = initialize_array("input", component, len(columns["id"]))
        for name, values in columns.items():
            rows[name] = values
        return rows

    four_wires = {f"{p}_{k}": 0.0 for p in "rx" for k in ("ba", "ca", "cb", "na", "nb", "nc")}
    four_wires |= {f"{p}_{k}": 0.03 for p in "rx" for k in ("aa", "bb", "cc")} | {"r_nn": 0.06, "x_nn": 0.03}
    data = {
        "node": array("node", id=[1, 2, 3, 4], u_rated=[10e3, 400, 400, 400]),
        "transformer": array("transformer", id=[5], from_node=1, to_node=2, from_status=1, to_status=1, sn=250e3),
        "line": array(
            "line", id=[6, 7], from_node=2, to_node=[3, 4], from_status=1, to_status=[1, 0], r1=0.02, x1=0.01
        ),
        "asym_line": array("asym_line", id=[8], from_node=3, to_node=4, from_status=1, to_status=1, **four_wires),
        "asym_load": array("asym_load", id=[9, 10], node=4, status=[1, 0], p_specified=[0, 9000, 0]),
    }
    grid = load(tmp_path, json_serialize(data, use_compact_list=compact)).grid
    assert grid.transformers == (Transformer("2", 250, "5"),)
    assert [line.impedance_ohm for line in grid.lines] == pytest.approx([0.02 + 0.01j, 0.03 + 0.03j])
    assert grid.lines[1].neutral_impedance_ohm == pytest.approx(0.06 + 0.03j)
    assert grid.loads == (Load("4", 1, None, "load", 9, "9"),)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace(";0.4;0\n", ";20;0\n"), "no low-voltage grid: its terminals are at 20 kV"),
        (TEXT.replace(";90;0", ";90;1"), "no transformer or external grid"),
        (TEXT.replace("91;0.2;2", "91;long;2"), 'line 29: dline "long" is not a number'),
        (TEXT[:-10], "has 2 values|has 3 values"),
        (TEXT.partition("$$StaCubic")[0], "no StaCubic table"),
        ('{"ElmTerm": 3}', "structure of its format"),
        ('{\n"ElmTerm": ', "line 2: is not valid JSON"),
        ('{"type": "sym_output", "data": {}}', "the grid is in the input data"),
        ('{"a":' * 100_000, "structure of its format"),
        ("bus,kva\n", "is not a grid"),
    ],
    ids=range(10),
)
def test_refusals_name_their_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)
