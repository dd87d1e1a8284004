from datetime import UTC, date, datetime

import pytest

from phasewatch.files.checks import read_checks


@pytest.mark.parametrize(
    "dates",
    [
        ("2026-03-04", "2026-03-15 00:00"),
        ("4.3.2026", "15.03.26"),
        ("04/03/2026", "15/03/2026"),
        ("3/4/2026", "3/15/2026"),
        ("4 Mar 2026", "2026/03/15"),
        ("46085", "46096"),
    ],
)
def test_dates_are_read_as_spreadsheets_write_them(tmp_path, dates):
    (file := tmp_path / "checks.csv").write_text("device,phase,date\nh1,A,{}\nh2,B,{}\nh3,C,\n".format(*dates))
    assert [check.time for check in read_checks(file)] == [date(2026, 3, 4), date(2026, 3, 15), None]


def test_a_time_keeps_its_zone_or_has_none(tmp_path):
    (file := tmp_path / "checks.csv").write_text("device,phase,time\nh,A,2026-03-04T00:00+01:00\nh,A,4.3.2026 14:30\n")
    zoned, local = (check.time for check in read_checks(file))
    assert (zoned, local.isoformat()) == (datetime(2026, 3, 3, 23, tzinfo=UTC), "2026-03-04T14:30:00")
