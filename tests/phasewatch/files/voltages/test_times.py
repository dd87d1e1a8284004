import pandas as pd
import pytest

from phasewatch.errors import InputError
from phasewatch.files import read_voltages
from tests.phasewatch.files.samples import DEVICES, assert_same, long, per_meter, read, readings, wide

FRAME = readings()
AUTUMN = readings("2025-10-25 20:00", 40)
BERLIN = {"stamp": "%d.%m.%Y %H:%M", "zone": "Europe/Berlin"}


@pytest.mark.parametrize(
    "stamp",
    [
        *("%Y-%m-%d %H:%M", "%Y/%m/%d %H:%M:%S.%f", "%Y%m%d%H%M", "%Y%m%dT%H%M%SZ", "%Y-%m-%d %H:%M:%S UTC"),
        *("%d.%m.%y %H:%M Uhr", "%d.%m.%Y, %H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%m/%d/%y %H:%M"),
        *("%d-%b-%y %I.%M.%S.%f %p", "%b %d, %Y %I:%M %p", "%a, %d %b %Y %H:%M:%S GMT", "%d. Januar %Y %H:%M"),
        "%a %b %d %H:%M:%S UTC %Y",
        lambda t: int(t.timestamp()),
        lambda t: int(t.timestamp()) * 1000,
        lambda t: int(t.timestamp()) * 10**9,
        lambda t: round(t.timestamp() / 86400 + 25569, 6),
        lambda t: t.tz_convert("America/St_Johns").isoformat(),
        lambda t: f"{t.tz_convert('Europe/Berlin'):%d.%m.%Y %H:%M} MEZ",
        lambda t: f"{t:%d.%m.%Y %H:%M}-{t + pd.Timedelta('15min'):%H:%M}",
        lambda t: f"{t:%d.%m.%Y %H:%M}".removesuffix(" 00:00"),
    ],
)
def test_ways_to_write_a_time(tmp_path, stamp):
    assert_same(read(tmp_path, wide(FRAME, stamp)), FRAME)


@pytest.mark.parametrize("clock", ["%H:%M", "%I:%M:%S %p", "%H%M", "%H:%M - 23:59"])
def test_date_and_time_in_two_columns(tmp_path, clock):
    table = wide(FRAME, "%d.%m.%Y").rename(columns={"time": "Datum"})
    table.insert(1, "Uhrzeit", FRAME.index.strftime(clock))
    assert_same(read(tmp_path, table), FRAME)


@pytest.mark.parametrize("dated_by", ["0min", "15min"])
def test_an_interval_that_ends_at_midnight_under_either_date(tmp_path, dated_by):
    dates, ends = (FRAME.shift(freq=by).index for by in (dated_by, "15min"))
    table = FRAME.assign(Datum=dates.strftime("%d.%m.%Y"), bis=ends.strftime("%H:%M"))
    assert_same(read(tmp_path, table), FRAME)


def test_the_zone_in_a_column_of_its_own(tmp_path):
    table = wide(AUTUMN, **BERLIN).assign(Zeitzone=AUTUMN.index.tz_convert("Europe/Berlin").strftime("%Z"))
    assert_same(read(tmp_path, table.sample(frac=1, random_state=1)), AUTUMN)


def test_of_several_times_the_start_of_the_reading_counts(tmp_path):
    table = wide(FRAME).rename(columns={"time": "interval_start"})
    table.insert(0, "interval_end", FRAME.index + pd.Timedelta("15min"))
    table.insert(0, "received_time", FRAME.index + pd.Timedelta("3h"))
    assert_same(read(tmp_path, table), FRAME)


def test_a_lone_date_that_reads_both_ways_needs_the_flag(tmp_path):
    frame = readings("2026-02-01", 20)
    table = wide(frame, "%d/%m/%Y %H:%M")
    with pytest.raises(InputError, match=r'line 2: "01/02/2026 00:00".*--date-order'):
        read(tmp_path, table)
    assert_same(read(tmp_path, table, date_order="dmy"), frame)
    assert read(tmp_path, table, date_order="mdy").frame.index[0].month == 1


@pytest.mark.parametrize("stamp", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_days_in_a_row_settle_the_order_even_across_files(tmp_path, stamp):
    frame = readings("2026-02-03", 72, "1h")
    for day in range(3):
        wide(frame[24 * day : 24 * day + 24], stamp).to_csv(tmp_path / f"day{day}.csv", index=False)
    assert_same(read_voltages(tmp_path, DEVICES), frame)


def test_an_order_that_does_not_fit_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 2: .* not a date and time in the order mdy"):
        read(tmp_path, wide(FRAME, "%d/%m/%Y %H:%M"), date_order="mdy")


@pytest.mark.parametrize("layout", [wide, long, per_meter])
@pytest.mark.parametrize("step", ["15min", "1h"])
@pytest.mark.parametrize("order", ["oldest first", "newest first", "sorted by stamp", "twice"])
def test_the_repeated_hour(tmp_path, layout, step, order):
    frame = readings("2025-10-25 20:00", 40, step)
    table = layout(frame, **BERLIN)
    table = {
        "oldest first": table,
        "newest first": table[::-1],
        "sorted by stamp": table.sort_values("time", kind="stable"),
        "twice": pd.concat([table, table]),
    }[order]
    assert_same(read(tmp_path, table, timezone="Europe/Berlin"), frame)


def test_shuffled_rows_lose_the_repeated_hour_and_say_so(tmp_path):
    result = read(tmp_path, wide(AUTUMN, **BERLIN).sample(frac=1, random_state=1), timezone="Europe/Berlin")
    assert_same(result, AUTUMN.drop(AUTUMN.index[16:24]))
    assert sum(result.report.dropped.values()) == 40


@pytest.mark.parametrize("part", [slice(None, 18), slice(21, None)])
def test_a_file_that_ends_or_begins_in_the_repeated_hour(tmp_path, part):
    assert_same(read(tmp_path, wide(AUTUMN[part], **BERLIN), timezone="Europe/Berlin"), AUTUMN[part])


def test_local_time_without_its_zone_is_noticed(tmp_path):
    with pytest.raises(InputError, match="--timezone"):
        read(tmp_path, wide(AUTUMN, **BERLIN))


def test_spring(tmp_path):
    frame = readings("2026-03-28 20:00", 40)
    assert_same(read(tmp_path, wide(frame, **BERLIN), timezone="europe/berlin"), frame)
    winter_time = wide(frame, "%d.%m.%Y %H:%M", "Etc/GMT-1")
    assert "clocks in Europe/Berlin skip" in str(read(tmp_path, winter_time, timezone="Europe/Berlin").report)
    assert_same(read(tmp_path, winter_time, timezone="+01:00"), frame)


def test_a_stated_offset_beats_the_flag(tmp_path):
    assert_same(read(tmp_path, wide(FRAME), timezone="Asia/Tokyo"), FRAME)
    table = wide(FRAME, "%Y-%m-%d %H:%M").rename(columns={"time": "time (UTC)"})
    assert_same(read(tmp_path, table, timezone="Asia/Tokyo"), FRAME)


def test_stamps_that_end_their_interval(tmp_path):
    late = FRAME.shift(freq="15min")
    assert_same(read(tmp_path, wide(late), stamps="end"), FRAME)
    for header in ("Interval End", "endTime", "Intervallende", "Zeit bis"):
        assert_same(read(tmp_path, wide(late).rename(columns={"time": header})), FRAME)
    assert_same(read(tmp_path, wide(late).rename(columns={"time": "Trend Time"})), late)
    table = wide(late, "%d.%m.%Y %H:%M").replace("14.01.2026 00:00", "13.01.2026 24:00")
    assert_same(read(tmp_path, table), FRAME)
    assert_same(read(tmp_path, table, stamps="start"), late)


@pytest.mark.parametrize("row", [0, 1, 50])
def test_a_row_without_a_time_is_dropped_with_its_line(tmp_path, row):
    table = wide(FRAME)
    table.loc[row, "time"] = "2026-13-45 00:00"
    result = read(tmp_path, table)
    assert_same(result, FRAME.drop(FRAME.index[row]))
    assert f'5: no readable time (first: {tmp_path}/export.csv, line {row + 2}, "2026-13-45' in str(result.report)


def test_times_that_a_spreadsheet_rounded_away_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"1\.768"):
        read(tmp_path, wide(FRAME, lambda t: f"{t.timestamp() * 1000:.5E}"))


def test_an_unknown_zone(tmp_path):
    with pytest.raises(InputError, match='Did you mean "Europe/Berlin"'):
        read(tmp_path, wide(FRAME), timezone="Europe/Berln")
