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
_TIME_ERROR = 5


def has_time_service() -> bool:
    return any(Path(path).exists() for path in _TIME_SERVICES)


def is_synchronised() -> bool:
    if Path("/run/systemd/timesync/synchronized").exists():
        return True
    # With a zeroed `struct timex`, adjtimex(2) changes nothing and returns the state of the kernel's clock.
    state: int = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512)) if sys.platform == "linux" else -1
    return 0 <= state < _TIME_ERROR


class Clock:
    def __init__(self, trust: Trust = "auto") -> None:
        self._trust = trust
        self._was_set = trust == "system"

    def steady_s(self) -> float:
        """Never jumps. On Linux it also runs while the machine sleeps."""
        if sys.platform == "linux":
            return time.clock_gettime(time.CLOCK_BOOTTIME)
        return time.monotonic()

    def wall_s(self) -> float:
        return time.time()

    def problem(self, newest_reading_s: int | None = None) -> str | None:
        """Why the time cannot be used; None if it can."""
        # Once set, always set: the kernel withdraws its word after some hours offline, when the drift is still tiny.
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
