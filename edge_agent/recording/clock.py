"""The gateway's time, and whether to believe it.

A board without a battery wakes in 1970 or, worse, at the believable time of its last shutdown. So where a time service
runs, the time is valid once that service has set it. Elsewhere it only has to be possible, and not before the newest
reading on disk.
"""

import ctypes
import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

Trust = Literal["auto", "ntp", "system"]

_POSSIBLE_YEARS = range(2025, 2060)
_TIME_SERVICES = ("/run/systemd/timesync", "/run/chrony", "/run/ntpd.pid", "/run/openntpd")
_TIMESYNCD_MARKER = Path("/run/systemd/timesync/synchronized")
_UNSYNCHRONISED_US = 16_000_000
"""The kernel's error bound starts at this limit, and grows back to it while no time service renews it."""


def has_time_service() -> bool:
    return any(Path(path).exists() for path in _TIME_SERVICES)


class _Timex(ctypes.Structure):
    """The start of Linux's `struct timex`, with room for the rest."""

    _fields_ = (
        ("modes", ctypes.c_uint),
        ("offset", ctypes.c_long),
        ("freq", ctypes.c_long),
        ("maxerror", ctypes.c_long),
        ("rest", ctypes.c_char * 512),
    )


def kernel_max_error_us() -> int | None:
    """The bound on the clock's error that the time service gave the kernel; None if it cannot be read."""
    timex = _Timex()  # With `modes` at 0, adjtimex(2) changes nothing.
    if sys.platform != "linux" or ctypes.CDLL(None).adjtimex(ctypes.byref(timex)) < 0:
        return None
    return int(timex.maxerror)


def is_synchronised() -> bool:
    """Judged as by `timedatectl`. The flag STA_UNSYNC is no guide: without `rtcsync`, chrony never clears it."""
    if _TIMESYNCD_MARKER.exists():
        return True
    error_us = kernel_max_error_us()
    return error_us is not None and error_us < _UNSYNCHRONISED_US


class Clock:
    def __init__(self, trust: Trust = "auto") -> None:
        self._trust = trust
        self._was_set = trust == "system"

    def steady_s(self) -> float:
        """Seconds on a clock that never jumps. On Linux it also runs while the machine sleeps."""
        if sys.platform == "linux":
            return time.clock_gettime(time.CLOCK_BOOTTIME)
        return time.monotonic()

    def wall_s(self) -> float:
        return time.time()

    def problem(self, newest_reading_s: int | None = None) -> str | None:
        """Why the time cannot be used; None if it can."""
        # A clock stays valid once it was set. The kernel calls it unsynchronised after nine hours offline, when it has
        # drifted by only a second or so.
        self._was_set = self._was_set or is_synchronised()
        now = datetime.fromtimestamp(self.wall_s(), UTC)
        says = f"The gateway's clock says {now:%Y-%m-%d}"
        if now.year < _POSSIBLE_YEARS.start or (now.year not in _POSSIBLE_YEARS and not self._was_set):
            return f"{says}, which cannot be right. Set it, or let NTP through."
        if self._was_set:
            return None
        if self._trust == "ntp" or has_time_service():
            return 'NTP has not set the gateway\'s clock yet. Let NTP through, or set clock = "system" if it is right.'
        if newest_reading_s is not None and now.timestamp() < newest_reading_s:
            return f'{says}, a time before its own last reading. Set it, or set clock = "system" if it is right.'
        return None
