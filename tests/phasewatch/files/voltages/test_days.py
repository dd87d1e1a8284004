"""Tables with a row for each day, NEM12, and tables that count a day's intervals."""

import io

import pandas as pd
import pytest

from phasewatch.errors import InputError
from phasewatch.files import read_voltages
from phasewatch.model.devices import Device
from tests.phasewatch.files.samples import DEVICES, assert_same, long, read, readings

FRAME = readings(slots=96, step="30min")


def counted(frame, zone="UTC"):
    """A long table with each reading's day, and its number within that day from 1."""
    table = long(frame, stamp="%Y-%m-%d", zone=zone).rename(columns={"time": "date"})
    return table.assign(period=table.groupby(["device", "channel", "date"]).cumcount() + 1)


def day_rows(frame, header, zone="UTC"):
    table = counted(frame, zone).pivot(index=["device", "channel", "date"], columns="period", values="voltage")
    return table.rename(columns=header).reset_index()


def at(number, form="%H:%M"):
    return (pd.Timestamp(0) + number * pd.Timedelta("30min")).strftime(form)


HEADERS = {
    "numbers": str,
    "volts": "V{}".format,
    "quarters": "Q{}".format,
    "minutes": lambda n: str(30 * n),
    "underscores": lambda n: at(n - 1, "V_%H_%M"),
    "from zero": lambda n: f"interval_{n - 1:03}",
    "starts": lambda n: at(n - 1),
    "ends": at,
    "ends at 24:00": lambda n: "24:00" if n == 48 else at(n),
    "spans": lambda n: f"{at(n - 1)}-{at(n)}",
    "packed": lambda n: at(n, "T%H%M"),
    "am and pm": lambda n: at(n, "%I:%M %p"),
    "with words": lambda n: at(n - 1, "Spannung %H:%M:%S [V]"),
}


@pytest.mark.parametrize("header", HEADERS)
def test_ways_to_head_the_intervals(tmp_path, header):
    table = day_rows(FRAME, HEADERS[header])
    assert_same(read(tmp_path, table.assign(**{"Avg Voltage": table.iloc[:, 3:].mean(axis=1), "Count": 48})), FRAME)


def test_a_workbook_with_times_in_its_header(tmp_path):
    table = day_rows(FRAME, lambda n: (pd.Timestamp(0) + (n - 1) * pd.Timedelta("30min")).time())
    table.assign(date=pd.to_datetime(table.date)).to_excel(content := io.BytesIO(), index=False, startrow=2)
    assert_same(read(tmp_path, content.getvalue()), FRAME)


def test_a_row_of_units(tmp_path):
    header, _, rows = day_rows(FRAME, str).to_csv(index=False).partition("\n")
    assert_same(read(tmp_path, f"{header}\n,,{',V' * 48}\n{rows}"), FRAME)


def test_the_columns_in_reverse(tmp_path):
    assert_same(read(tmp_path, day_rows(FRAME, "V{}".format).iloc[:, ::-1]), FRAME)


def test_a_data_frame():
    assert_same(read_voltages(day_rows(FRAME, int), DEVICES), FRAME)


def test_one_meter_and_rows_of_other_units(tmp_path):
    rows = day_rows(FRAME[["home1"]], str).drop(columns=["device", "channel"])
    table = pd.concat([rows.assign(UOM="V"), rows.assign(UOM="Wh")])
    assert_same(read(tmp_path, table, name="home1.csv"), FRAME[["home1"]])


def test_a_run_of_columns_for_each_channel(tmp_path):
    table = (
        counted(FRAME).replace({"channel": {"": "L1"}}).pivot(index=["device", "date"], columns=["channel", "period"])
    )
    table.columns = [f"{channel}_{period}" for _, channel, period in table.columns]
    assert_same(read(tmp_path, table.reset_index()), FRAME)


@pytest.mark.parametrize("flag", ["Q{}", "Status", "Flag {}"])
def test_a_flag_behind_each_interval(tmp_path, flag):
    table = day_rows(FRAME, "V{}".format)
    for n in range(48, 0, -1):
        table.insert(3 + n, flag.format(n), "E" if n == 5 else "A", allow_duplicates=True)
    assert_same(read(tmp_path, table), FRAME.drop(FRAME.index[[4, 52]]))


def test_a_flag_for_the_whole_day(tmp_path):
    table = day_rows(FRAME, str)
    assert_same(
        read(tmp_path, table.assign(quality=table.date.map({"2026-01-13": "A", "2026-01-14": "F"}))), FRAME[:48]
    )


@pytest.mark.parametrize("layout", [counted, lambda frame, zone: day_rows(frame, "H{}".format, zone).fillna(0)])
@pytest.mark.parametrize(("start", "hours"), [("2025-10-24 22:00", 73), ("2026-03-27 23:00", 71)])
def test_days_of_23_and_25_hours(tmp_path, layout, start, hours):
    frame = readings(start, hours, "1h")
    assert_same(read(tmp_path, layout(frame, zone="Europe/Madrid"), timezone="Europe/Madrid"), frame)


def test_a_day_of_25_hours_needs_its_zone(tmp_path):
    with pytest.raises(InputError, match=r"25 hours.*--timezone"):
        read(tmp_path, day_rows(readings("2025-10-24 22:00", 73, "1h"), str, "Europe/Madrid"))


def test_a_row_for_each_meter(tmp_path):
    assert_same(read(tmp_path, FRAME.T.rename_axis("meter").to_csv()), FRAME)


def test_numbered_meters_are_no_intervals(tmp_path):
    frame = pd.DataFrame({str(k): FRAME.home1 + k / 8 for k in range(1, 25)})
    for devices in ([Device(name, "hems") for name in frame], None):
        assert_same(read(tmp_path, frame.to_csv(), devices), frame, atol=1e-4)


def nem12(frame, name=lambda device: f"{device},E1V1V2V3,1,{{}},N1,X{device}"):
    lines = ["100,NEM12,202601150000,MDP,DNSP"]
    for column in frame:
        device, _, channel = column.partition(":")
        lines += [f"200,{name(device).format('E1')},KWH,30,", "300,20260113," + "230," * 48 + "A,,,20260114000000,"]
        lines.append(f"200,{name(device).format(f'V{channel[1:] or 1}')},V,30,")
        for day, volts in frame[column].groupby(frame.index.date):
            lines.append(f"300,{day:%Y%m%d},{','.join(map(str, volts))},A,,,20260115000000,")
    return "\r\n".join([*lines, "900", ""])


def test_nem12_keeps_the_markets_time(tmp_path):
    assert_same(read(tmp_path, nem12(FRAME)), FRAME.shift(freq="-10h"))
    assert_same(read(tmp_path, nem12(FRAME).partition("\n")[2], timezone="UTC"), FRAME)
    assert_same(read(tmp_path, nem12(FRAME), None, timezone="UTC"), FRAME)


def test_nem12_by_the_meters_serial_numbers(tmp_path):
    assert_same(read(tmp_path, nem12(FRAME, lambda d: f"N{d},V1,1,{{}},N1,{d}"), timezone="UTC"), FRAME)


def test_nem12_quality(tmp_path):
    lines = nem12(FRAME).splitlines()
    lines[-3] = lines[-3].replace(",A,", ",S14,")
    lines[-2] = lines[-2].replace(",A,", ",V,") + "\n400,1,10,F52,71,\n400,11,48,A,,\n500,N,,20260115000000,"
    expected = FRAME.assign(home2=FRAME.home2.where(FRAME.index >= FRAME.index[58]))
    assert_same(read(tmp_path, "\n".join(lines), timezone="UTC"), expected)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",V,30,", ",KVARH,30,", 'no voltages; its channels are in "KVARH", "KWH"'),
        (",V,30,", ",V,15,", "line 5: .* needs 96 values"),
        (",V,30,", ",V,,", "line 4: .* length in minutes"),
        ("900", "400,40,50,A", "a record 400 needs"),
    ],
)
def test_nem12_refusals(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, nem12(FRAME).replace(old, new))
