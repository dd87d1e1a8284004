"""Readings that a meter data system made up are left out."""

import numpy as np
import pytest

from phasewatch.errors import InputError
from tests.phasewatch.files.samples import assert_same, long, per_meter, read, readings, wide

FRAME = readings()
MADE_UP = np.arange(len(FRAME)) >= 20
EXPECTED = FRAME.assign(home2=FRAME.home2.mask(MADE_UP))


@pytest.mark.parametrize("layout", [long, per_meter])
@pytest.mark.parametrize(
    "flags",
    [
        *("quality|Actual|Estimate", "ReadingQuality|ACTUAL|SUBSTITUTED", "Quality Flag|A|E", "QualityMethod|A|S14"),
        *("Status||E", "Status|N|E", "VEE Status|VAL|EST", "Read Type|Actual|Estimated", "Source|AMI|Interpolated"),
        *("Read Type|A|E", "is_estimated|false|true", "Estimated|N|Y", "Substituted||x", "valid|1|0", "IsValid|Y|N"),
        *("Status|Wahrer Wert|Ersatzwert", "Status|220|67", "Qualité|Réelle|Estimée", "Metodo_obtencion|R|E"),
        *("Tipo|Reale|Stimata", "Kwaliteit|geldig|niet geldig", "reading_quality|3.0.0|3.8.0", "Ersatzwert|nein|ja"),
        *("Estimated Flag|0|1", "Estimation Status|No|Yes", "Voltage Quality|Good|Bad", "data_quality_code|OK|EST"),
        *("Actual/Estimated|A|E", "Value Type|Measured|Calculated", "Status|Not estimated|Estimated", "Actual|Y|N"),
    ],
)
def test_a_column_of_flags(tmp_path, layout, flags):
    header, good, bad = flags.split("|")
    table = layout(FRAME).assign(**{header: good})
    table.loc[table.device == "home2", header] = np.where(MADE_UP, bad, good)
    result = read(tmp_path, table)
    assert_same(result, EXPECTED)
    assert sum(count for reason, count in result.report.dropped.items() if reason.startswith("marked")) >= 80


@pytest.mark.parametrize("header", ["home2 quality", "home2_status", "Status (home2)", "home2 estimated"])
def test_flags_of_one_device_in_a_wide_table(tmp_path, header):
    flags = np.where(MADE_UP, *(("yes", "no") if "estimated" in header else ("E", "A")))
    assert_same(read(tmp_path, wide(FRAME).assign(**{header: flags})), EXPECTED)


def test_flags_of_a_meter_that_is_not_listed(tmp_path):
    assert_same(read(tmp_path, wide(FRAME).assign(**{"smith": 230.0, "smith status": "Estimated"})), FRAME)


def test_a_file_in_which_every_reading_is_estimated(tmp_path):
    with pytest.raises(InputError, match=r'all readings are left out: 500 \(marked "E"'):
        read(tmp_path, long(FRAME).assign(quality="E"))


def test_flags_behind_each_column(tmp_path):
    table = wide(FRAME)
    for place in range(6, 1, -1):
        table.insert(place, "Status", np.where(MADE_UP & (place == 6), "E", "W"), allow_duplicates=True)
    assert_same(read(tmp_path, table), EXPECTED)


def test_flags_of_one_channel_and_of_another_quantity(tmp_path):
    table = per_meter(FRAME).assign(**{"L1 status": "A", "L2 status": "A", "kWh status": "Estimated"})
    table.loc[20:99, "L2 status"] = "S"
    assert_same(read(tmp_path, table), FRAME.assign(**{"box1:L2": FRAME["box1:L2"].mask(MADE_UP)}))


@pytest.mark.parametrize(
    "flags", ["Status|S", "Status|N", "Town|Bad Ems", "Direction|E", "Status|0", "Status|No error"]
)
def test_what_marks_nothing(tmp_path, flags):
    header, cell = flags.split("|")
    assert_same(read(tmp_path, long(FRAME).assign(**{header: cell})), FRAME)


def test_an_unknown_flag_is_named(tmp_path):
    table = long(FRAME).assign(status=["ok"] * 499 + ["Q7"])
    assert 'unknown flags "Q7" count as measured' in str(read(tmp_path, table).report)
