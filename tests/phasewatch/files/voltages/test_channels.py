"""A meter's channel names are decided as a set, and a channel is never lost quietly."""

import pandas as pd
import pytest

from phasewatch.errors import InputError
from phasewatch.files import read_voltages
from phasewatch.model.devices import Device
from tests.phasewatch.files.samples import CHANNELS, DEVICES, assert_same, long, per_meter, read, readings, wide

FRAME = readings()
BOX = CHANNELS[:3]


def renamed(layout, names, frame=FRAME):
    """The table with other names for L1, L2 and L3."""
    names = dict(zip(("L1", "L2", "L3"), names, strict=True))
    if layout is wide:
        return wide(frame).rename(columns=lambda c: f"{c[:-3]} {names[c[-2:]]}" if ":" in c else c)
    return layout(frame).rename(columns=names) if layout is per_meter else long(frame).replace({"channel": names})


@pytest.mark.parametrize("layout", [wide, long, per_meter])
@pytest.mark.parametrize(
    "names",
    [
        *("R|Y|B", "R|W|B", "U|V|W", "X|Y|Z", "Red|White|Blue", "VR|VW|VB", "Vrn|Vyn|Vbn", "UR|US|UT", "Ua|Ub|Uc"),
        *("Voltage R-N|Voltage Y-N|Voltage B-N", "R Phase Voltage|Y Phase Voltage|B Phase Voltage"),
        *("Voltage (R)|Voltage (W)|Voltage (B)", "V_Red|V_Yellow|V_Blue", "Phase R|Phase S|Phase T"),
        *("Voltage I|Voltage II|Voltage III", "V2|V3|V4", "CH02|CH03|CH04", "Channel 9|Channel 10|Channel 11"),
        *("U12|U23|U31", "L1-L2|L2-L3|L3-L1", "Vab|Vbc|Vac", "U L1L2|U L2L3|U L1L3", "VRY|VYB|VBR", "UL12|UL23|UL31"),
        *("Voltage A to B|Voltage B to C|Voltage C to A", "Vrms ph-ph AB Avg|Vrms ph-ph BC Avg|Vrms ph-ph CA Avg"),
        *("URMS1|URMS2|URMS3", "Tensão Fase A (V)|Tensão Fase B (V)|Tensão Fase C (V)", "V1N|V2N|V3N"),
        *("Tension phase-neutre 1|Tension phase-neutre 2|Tension phase-neutre 3", "A相电压|B相电压|C相电压"),
    ],
)
def test_names_of_three_channels(tmp_path, layout, names):
    assert_same(read(tmp_path, renamed(layout, names.split("|"))), FRAME)


def test_the_order_of_the_columns_does_not_matter(tmp_path):
    assert_same(read(tmp_path, renamed(wide, "RYB").iloc[:, ::-1]), FRAME)


def test_a_three_phase_home_with_bare_letters(tmp_path):
    devices = [Device("box1", "hems"), *DEVICES[1:]]
    assert_same(read(tmp_path, renamed(wide, "RYB"), devices), FRAME)


@pytest.mark.parametrize("names", ["RYB", "RWB", "234", "012"])
@pytest.mark.parametrize("lost", range(3))
def test_a_box_that_lacks_a_channel_follows_the_others_and_is_warned_of(tmp_path, names, lost):
    frame = FRAME.assign(**{f"box2:L{k + 1}": FRAME[BOX[k]] + 1 for k in range(3) if k != lost})
    result = read(tmp_path, renamed(long, names, frame), [*DEVICES, Device("box2", "box")])
    assert_same(result, frame)
    assert f"WARNING  boxes without a usable voltage on L{lost + 1}: box2" in str(result.report)
    assert result.report.needs_attention


def test_a_file_for_each_colour(tmp_path):
    for channel, name in zip(CHANNELS, ["box1_R", "box1_Y", "box1_B", "home1_B", "home2"], strict=True):
        wide(FRAME[[channel]].set_axis(["voltage"], axis=1)).to_csv(tmp_path / f"{name}.csv", index=False)
    assert_same(read_voltages(tmp_path, DEVICES), FRAME)


def test_numbered_parts_of_one_export_are_no_channels(tmp_path):
    for part in range(3):
        rows = FRAME[["home1"]][33 * part : 33 * part + 35].set_axis(["voltage"], axis=1)
        wide(rows).to_csv(tmp_path / f"home1_{part + 1}.csv", index=False)
    assert_same(read_voltages(tmp_path, DEVICES), FRAME[["home1"]])


def test_each_file_may_have_its_own_names(tmp_path):
    renamed(per_meter, "RYB", FRAME[:50]).to_csv(tmp_path / "first.csv", index=False)
    renamed(long, "ABC", FRAME[50:]).to_csv(tmp_path / "second.csv", index=False)
    assert_same(read_voltages(tmp_path, DEVICES), FRAME)


def test_a_recorders_order_is_a_guess_that_a_flag_replaces(tmp_path):
    table = renamed(long, "243")
    table = pd.concat([table, table.drop_duplicates(["device", "time"]).assign(channel="1", voltage=0.3)])
    table = table.rename(columns={"voltage": "value"}).replace({"channel": {"": "2"}})
    assert "WARNING  the order of the channels is a guess; state it like --map 2=L1,3=L2,4=L3" in str(
        read(tmp_path, table).report
    )
    result = read(tmp_path, table, channel_map={"2": "L1", "4": "L2", "3": "L3"})
    assert_same(result, FRAME)
    assert not result.report.warnings


def test_a_stated_order_leaves_meters_with_other_names_alone(tmp_path):
    assert_same(read(tmp_path, renamed(long, "123"), channel_map={"2": "L1", "3": "L2", "4": "L3"}), FRAME)


@pytest.mark.parametrize("names", [("Black", "Red", "Blue"), ("Vg", "Vw", "Vb"), ("first", "second", "third")])
def test_names_of_no_known_order_need_the_flag(tmp_path, names):
    table = renamed(long, names)
    with pytest.raises(InputError, match="--map"):
        read(tmp_path, table)
    assert_same(read(tmp_path, table, channel_map=dict(zip(names, ("L1", "L2", "L3"), strict=True))), FRAME)


def test_more_than_three_voltages_are_refused(tmp_path):
    table = renamed(per_meter, ["V1", "V2", "V3"]).assign(V4=lambda rows: rows.V1 + 1)
    with pytest.raises(InputError, match='"1", "2", "3", "4"'):
        read(tmp_path, table)
    assert_same(read(tmp_path, table.assign(V4=0.4)), FRAME)


def test_a_voltage_without_a_name_beside_the_first_two_is_refused(tmp_path):
    with pytest.raises(InputError, match="--column L1=NAME"):
        read(tmp_path, renamed(per_meter, ["Voltage", "Voltage.1", "Voltage.2"]))


def test_voltages_to_neutral_beat_those_between_phases(tmp_path):
    frame = FRAME * 120 / 230
    table = per_meter(frame).assign(U12=lambda t: t.L2 * 1.73, U23=lambda t: t.L3 * 1.73, U31=lambda t: t.L2 * 1.72)
    assert_same(read(tmp_path, table), frame, atol=1e-4)


def test_voltages_between_phases_stand_in_for_dead_ones(tmp_path):
    table = renamed(per_meter, ["U12", "U23", "U31"]).assign(U1=0, U2=0, U3=0)
    assert_same(read(tmp_path, table), FRAME)


@pytest.mark.parametrize("legs", ["L1 L2", "A B", "A C", "S1 S2", "Leg_1 Leg_2", "2 3"])
def test_both_legs_of_a_split_phase_meter_are_kept(tmp_path, legs):
    frame = FRAME[BOX].assign(**{"home1:L1": FRAME.home1 / 2, "home1:L2": FRAME.home2 / 2, "home2": FRAME.home2})
    headers = {f"home1:L{k}": f"home1 voltage {leg}" for k, leg in enumerate(legs.split(), start=1)}
    result = read(tmp_path, wide(frame).rename(columns=headers).assign(**{"home1 voltage L1-L2": list(FRAME.home1)}))
    assert_same(result, frame)
    assert not result.report.warnings


@pytest.mark.parametrize("volts_per_unit", [1, 1000])
def test_levels_mix(tmp_path, volts_per_unit):
    frame = FRAME * [277, 277, 277, 120, 208] / 230
    assert_same(read(tmp_path, wide(frame / volts_per_unit)), frame, atol=1e-3)


@pytest.mark.parametrize("spoil", [lambda volts: volts * 1000, lambda volts: "error"])
def test_a_home_whose_other_channels_cannot_be_read_is_warned_of(tmp_path, spoil):
    table = wide(FRAME)
    table[BOX[1]] = table[BOX[2]] = spoil(table[BOX[1]])
    assert "box1" in str(read(tmp_path, table, [Device("box1", "hems"), *DEVICES[1:]]).report.warnings)


def test_a_home_whose_recorded_phase_changes_stays_one_channel(tmp_path):
    table = long(FRAME)
    table.loc[table.device == "home1", "channel"] = ["A"] * 50 + ["C"] * 50
    assert_same(read(tmp_path, table), FRAME)
