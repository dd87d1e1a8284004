"""The size limit of an area, and the report on the window."""

import pandas as pd
import pytest

import phasewatch
from phasewatch.errors import InputError
from phasewatch.files import VoltageOptions, read_inputs
from phasewatch.model.channels import MAX_CHANNELS
from tests.phasewatch.files.samples import readings

FRAME = readings(slots=400)


def homes(count, **columns):
    return pd.DataFrame({"device": [f"m{k}" for k in range(count)], "kind": "hems", **columns})


def test_too_many_devices_are_refused_before_the_voltages_are_opened(tmp_path):
    with pytest.raises(InputError, match=f'Area "default" has at least {MAX_CHANNELS + 1:,} channels'):
        read_inputs(tmp_path / "absent.csv", homes(MAX_CHANNELS + 1), None, None, VoltageOptions())
    two_areas = homes(MAX_CHANNELS + 1, area=["north"] + ["south"] * MAX_CHANNELS)
    with pytest.raises(InputError, match="cannot be read"):
        read_inputs(tmp_path / "absent.csv", two_areas, None, None, VoltageOptions())


@pytest.mark.parametrize("listed", [True, False])
def test_too_wide_a_table_is_refused_by_its_header(tmp_path, listed):
    devices = homes(MAX_CHANNELS // 3 + 1)
    header = [f"{name}:L{k}" for name in devices.device for k in (1, 2, 3)]
    rows = ("2026-01-13 00:15" + ",230" * len(header) + "\n") * 50
    (tmp_path / "wide.csv").write_text(",".join(["time", *header]) + "\n" + rows + 'an open "quote,' * len(header) * 2)
    with pytest.raises(InputError, match=f"at least {len(header):,} channels"):
        read_inputs(tmp_path / "wide.csv", devices if listed else None, None, None, VoltageOptions())


def logged(caplog, frame, window):
    with caplog.at_level("INFO"):
        phasewatch.identify(frame, method="s3-j1", window=window)
    return caplog.records[-1]


def test_the_window_is_stated(caplog):
    record = logged(caplog, FRAME, "3d")
    assert record.levelname == "INFO"
    assert "2026-01-14 04:00 to 2026-01-17 04:00 UTC counts, with 1,440 of 2,000 readings" in record.message


def test_most_readings_outside_the_window(caplog):
    record = logged(caplog, FRAME, "1d")
    assert record.levelname == "WARNING"
    assert "most readings lie outside the window of 1d (--window 5d" in record.message


def test_a_device_with_all_its_readings_outside_the_window(caplog):
    assert "all readings of home1 lie outside" in logged(caplog, FRAME.assign(home1=FRAME.home1[:50]), "3d").message
