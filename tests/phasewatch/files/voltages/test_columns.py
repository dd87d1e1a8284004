"""The values check every choice of a column that is made from a word."""

import numpy as np
import pandas as pd
import pytest

from phasewatch.errors import InputError
from phasewatch.files import VoltageOptions, read_voltages
from phasewatch.model.devices import Device
from tests.phasewatch.files.samples import DEVICES, assert_same, long, per_meter, read, readings, wide

FRAME = readings()
LONG = long(FRAME)
POWER = np.random.default_rng(0).exponential(300, len(LONG)).round()


@pytest.mark.parametrize("rating", ["Rated Voltage", "Voltage", "Service Voltage", "Voltage Class", "Spannungsebene"])
@pytest.mark.parametrize("reading", ["Reading", "Measurement", "Odczyt", "Actual"])
def test_a_rating_does_not_beat_the_reading(tmp_path, rating, reading):
    table = LONG.rename(columns={"voltage": reading}).assign(**{rating: np.where(LONG.channel == "", 240, 230)})
    assert_same(read(tmp_path, table), FRAME)


def test_a_column_of_ratings_alone_is_warned_of(tmp_path):
    assert "no voltage ever changes" in str(read(tmp_path, LONG.assign(voltage=230)).report)


def test_a_frozen_meter_is_kept(tmp_path):
    frame = FRAME.assign(home1=231.5)
    assert_same(read(tmp_path, long(frame).assign(Moc=POWER)), frame)


def test_powers_and_registers_are_no_voltages_in_any_language(tmp_path):
    table = LONG.assign(Moc=POWER, Licznik=np.linspace(200, 210, len(LONG)), Wsp=0.9 + POWER / 1e5)
    assert_same(read(tmp_path, table.rename(columns={"voltage": "Napięcie"})), FRAME)


def test_two_unknown_columns_that_both_look_like_voltages_are_refused(tmp_path):
    with pytest.raises(InputError, match="--column voltage=NAME"):
        read(tmp_path, LONG.assign(Szczyt=LONG.voltage + 2).rename(columns={"voltage": "Napięcie"}))


@pytest.mark.parametrize("other", ["Voltage Angle", "VA", "Apparent Power (VA)", "apparent_power_va", "Volt Amperes"])
def test_words_for_voltage_in_other_quantities(tmp_path, other):
    values = 240 + POWER / 1000 if "Angle" in other else POWER
    assert_same(read(tmp_path, LONG.assign(**{other: values})), FRAME)


def test_another_quantity_in_a_meters_name(tmp_path):
    names = [f"sensor.{name.replace(':', '_')}_energy_meter_voltage" for name in FRAME]
    assert_same(read(tmp_path, wide(FRAME.set_axis(names, axis=1))), FRAME)


@pytest.mark.parametrize("counter", ["id", "Nr", "serial"])
@pytest.mark.parametrize("meter", ["meter_id", "Licznik"])
@pytest.mark.parametrize("numbers", [np.arange(500), np.arange(500) % 100], ids=["rows", "times"])
def test_a_counter_is_no_device_column(tmp_path, counter, meter, numbers):
    names = {"box1": "11", "home1": "12", "home2": "13"}
    devices = [*(Device(names[d.name], d.kind) for d in DEVICES), Device("14", "hems")]
    table = LONG.replace({"device": names}).rename(columns={"device": meter})
    table.insert(0, counter, numbers)
    assert_same(read(tmp_path, table, devices), FRAME.set_axis(["11:L1", "11:L2", "11:L3", "12", "13"], axis=1))


@pytest.mark.parametrize("three", ["ABC", "RYB", "L1L2L3", "L1-L2-L3", "A,B,C", "3", "3P", "3-phase", "ABCN", "123"])
@pytest.mark.parametrize("one", ["B", "1", "AB", "N/A"])
def test_a_phase_column_that_tells_how_a_meter_is_connected(tmp_path, three, one):
    table = per_meter(FRAME)
    assert_same(read(tmp_path, table.assign(Phase=np.where(table.device == "box1", three, one))), FRAME)


def test_a_row_for_the_mean_of_all_phases(tmp_path):
    mean = LONG[LONG.channel == "L1"].assign(channel="ABC", voltage=lambda rows: rows.voltage + 1)
    assert_same(read(tmp_path, pd.concat([LONG, mean])), FRAME)


def test_overlapping_batches_are_no_channels(tmp_path):
    table = pd.concat([LONG.assign(batch=1), LONG.assign(batch=2)])
    assert_same(read(tmp_path, table), FRAME)


@pytest.mark.parametrize(("power", "volts_per_unit"), [(0, 1), (-1, 0.1), (3, 1000)])
def test_cim_reading_types(tmp_path, power, volts_per_unit):
    phases = LONG.channel.map({"L1": "129", "L2": "65", "L3": "33", "": "0"})
    table = LONG.assign(value=LONG.voltage / volts_per_unit).drop(columns=["channel", "voltage"])
    kinds = [(2, 54, 29), (8, 54, 29), (2, 4, 5), (2, 55, 9)]
    parts = [
        table.assign(
            type=f"0.{a}.2.0.0.1.{k}.0.0.0.0.0.0.0." + phases + f".{power}.{u}.0", value=table.value * (1 + n / 99)
        )
        for n, (a, k, u) in enumerate(kinds)
    ]
    assert_same(read(tmp_path, pd.concat(parts)), FRAME, atol=1e-3)


def test_linkys_own_stamps(tmp_path):
    table = per_meter(FRAME, stamp="H%y%m%d%H%M%S", zone="Europe/Paris")
    table = table.set_axis(["PRM", "DATE", "UMOY1", "UMOY2", "UMOY3"], axis=1)
    assert_same(read(tmp_path, table.assign(URMS1=table.UMOY1 + 1, IRMS1=5, SINSTS1=table.UMOY1)), FRAME)


@pytest.mark.parametrize("month", ["janvier", "de enero de", "gennaio", "januari", "janv."])
def test_months_in_other_languages(tmp_path, month):
    assert_same(read(tmp_path, wide(FRAME, f"%d {month} %Y %H:%M")), FRAME)


def test_a_named_column_holds_for_the_files_that_have_it(tmp_path):
    homes = long(FRAME[["home1", "home2"]]).rename(columns={"voltage": "Max"})
    homes.to_csv(tmp_path / "homes.csv", index=False)
    wide(FRAME.iloc[:, :3]).to_csv(tmp_path / "boxes.csv", index=False)
    files = [tmp_path / "homes.csv", tmp_path / "boxes.csv"]
    assert_same(read_voltages(files, DEVICES, VoltageOptions(columns={"voltage": "Max", "device": "device"})), FRAME)
    with pytest.raises(InputError, match=r'no column "Maxx" for --column voltage\. Did you mean "Max"'):
        read_voltages(files, DEVICES, VoltageOptions(columns={"voltage": "Maxx"}))
