"""Without a devices file, the meters and their kinds come from the export."""

import numpy as np
import pandas as pd
import pytest

from phasewatch.errors import InputError
from phasewatch.files import read_voltages
from tests.phasewatch.files.samples import CHANNELS, DEVICES, assert_same, long, per_meter, read, readings, wide

FRAME = readings()


def boxes(result):
    return [device.name for device in result.devices if device.kind == "box"]


@pytest.mark.parametrize("layout", [wide, long, per_meter])
def test_the_layouts(tmp_path, layout):
    table = layout(FRAME)
    result = read(tmp_path, table.assign(row=range(len(table)), comment="none given", quality="Actual"), None)
    assert_same(result, FRAME)
    assert result.devices == DEVICES
    assert "boxes: box1," in str(result.report)


@pytest.mark.parametrize("pattern", ["sensor.{d}_voltage_{c}", "{d} Spannung {c} [V]", "U_{c} ({d})", "{d}.{c}"])
def test_names_among_other_words(tmp_path, pattern):
    names = [pattern.format(d=c.partition(":")[0], c=c.partition(":")[2]).rstrip(".") for c in CHANNELS]
    table = wide(FRAME).set_axis(["time", *names], axis=1).assign(**{"home1 power": 230.0, "Current L1 box1": 200.0})
    assert_same(read(tmp_path, table, None), FRAME)
    assert_same(read(tmp_path, table.melt("time", var_name="entity_id"), None), FRAME)


@pytest.mark.parametrize("layout", [wide, long])
@pytest.mark.parametrize(
    "names", [("Main St 1", "Main St 2", "Main St 3"), ("007", "0012", "NA"), ("T-4", "Block F", "12 A")]
)
def test_names_stay_as_they_are(tmp_path, layout, names):
    frame = FRAME.set_axis([*(f"{names[0]}:L{k}" for k in (1, 2, 3)), *names[1:]], axis=1)
    assert_same(read(tmp_path, layout(frame), None), frame)


@pytest.mark.parametrize("names", ["R Y B", "AN BN CN", "1 2 3"])
def test_a_channels_name_behind_the_meters(tmp_path, names):
    frame = FRAME.drop(columns="home2").assign(**{f"box2:L{k}": FRAME[f"box1:L{k}"] + 1 for k in (1, 2, 3)})
    headers = [f"{name[:4]} {names.split()[int(name[-1]) - 1]}" if ":" in name else name for name in frame]
    assert_same(read(tmp_path, wide(frame.set_axis(headers, axis=1)), None), frame)


def test_a_device_column_under_an_unknown_header(tmp_path):
    table = long(FRAME).set_axis(["Czas", "Licznik", "Faza", "Napięcie"], axis=1)
    amperes = np.random.default_rng(0).integers(0, 30, len(table))
    assert_same(read(tmp_path, table.assign(Prąd=amperes, Miasto="Łódź"), None), FRAME)


def test_a_file_for_each_meter(tmp_path):
    for device, rows in per_meter(FRAME).groupby("device"):
        title = "Meter;home2\n" if device == "home2" else ""
        name = "z.csv" if title else f"{device}_voltages.csv"
        (tmp_path / name).write_text(title + rows.drop(columns="device").to_csv(index=False, sep=";"))
    assert_same(read_voltages(tmp_path), FRAME)


def test_a_name_with_a_control_character_is_refused(tmp_path):
    with pytest.raises(InputError, match="control character"):
        read(tmp_path, long(FRAME).replace("home1", "\x1b[2Jhome1"), None)


def three_phase(spreads):
    return pd.DataFrame({f"{name}:L{k}": FRAME.home1 + k * volts for name, volts in spreads.items() for k in (1, 2, 3)})


def test_which_meters_are_boxes():
    homes = {f"m{k}": FRAME.home2 + k for k in range(4)}
    assert boxes(read_voltages(three_phase({"m7": 2, "m8": 1}).assign(**homes))) == ["m7", "m8"]
    assert boxes(read_voltages(three_phase({"m7": 1, "Trafo 3": 2}).assign(**homes))) == ["Trafo 3"]
    assert boxes(read_voltages(three_phase({"m7": 2, "m8": 0.5, "m9": 1}))) == ["m8"]
    assert boxes(read_voltages(FRAME[["home1", "home2"]])) == []
