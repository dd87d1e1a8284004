import ctypes
import struct
from types import SimpleNamespace

import pytest

from edge_agent.recording import clock

TIME_OK, TIME_ERROR, FORBIDDEN = 0, 5, -1


@pytest.mark.parametrize(
    ("state", "max_error_us", "valid"),
    [(TIME_OK, 20_000, True), (TIME_ERROR, 20_000, True), (TIME_ERROR, 16_000_000, False), (FORBIDDEN, 0, False)],
    ids=["ntpd", "chrony without rtcsync", "not yet set", "in a sandbox"],
)
def test_the_kernel_s_error_bound_decides_and_not_its_flag(monkeypatch, tmp_path, state, max_error_us, valid):
    def adjtimex(timex):
        assert ctypes.string_at(timex, 4) == bytes(4), "it must only read"
        start = struct.pack("@Illl", 0, 7, 7, max_error_us)
        ctypes.memmove(timex, start, len(start))
        return state

    monkeypatch.setattr(clock.sys, "platform", "linux")
    monkeypatch.setattr(clock.ctypes, "CDLL", lambda _: SimpleNamespace(adjtimex=adjtimex))
    monkeypatch.setattr(clock, "_TIMESYNCD_MARKER", tmp_path / "absent")
    assert (clock.Clock("ntp").problem() is None) == valid
