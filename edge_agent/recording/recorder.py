"""One meter's way into its outbox: read, screen, average, store. It also keeps the account of the device's health.

A meter, a clock or a disk that fails is reported and outlasted. `turn` is for one thread; `health` for any.
"""

import logging
import sqlite3
import time
from collections import deque
from datetime import UTC, datetime

from edge_agent.delivery.outbox import Reading
from edge_agent.delivery.sqlite_outbox import DiskOutbox
from edge_agent.recording.clock import Clock
from edge_agent.recording.means import Means
from edge_agent.recording.plausibility import PlausibilityFilter
from edge_agent.sources.base import READ_TIMEOUT_S, Meter, MeterError, Sample, Source
from phasewatch.wire import MAX_PROBLEM_CHARS, Health

log = logging.getLogger(__name__)

_RETRY_S = 5.0
_MOST_UNSAVED = 3000
_LOG_AGAIN_S = 3600.0


class Recorder:
    def __init__(
        self, device: str, meter: Meter, source: Source, outbox: DiskOutbox, clock: Clock, slot_s: int
    ) -> None:
        self._device, self._source, self._outbox, self._clock, self._slot_s = device, source, outbox, clock, slot_s
        self._filter = PlausibilityFilter(meter.channel_count, meter.volts_per_unit, meter.frozen_after, meter.caches)
        self._means = Means(slot_s, meter.channel_count, outbox.newest_s)
        self._unsaved: deque[Reading] = deque(maxlen=_MOST_UNSAVED)
        self._overflowed = 0
        self._started_s = clock.steady_s()
        self._read_again_s = self._save_again_s = self._started_s
        self._last_voltage_s: float | None = None
        self._clock_offset_s: float | None = None
        self._clock_problem = clock.problem(outbox.newest_s)
        self._meter_error: str | None = None
        self._disk_error: str | None = None
        self._silence: str | None = None
        self._full: str | None = None
        self._dropped = outbox.counts().dropped
        self._logged_at: dict[str, float] = {}

    def step(self) -> None:
        """Take what the meter has, waiting a moment for it, and store the slots that have ended."""
        samples = self._read()
        now_s = self._clock.steady_s()
        epoch_s = self._clock.wall_s() - now_s
        self._clock_problem = self._clock.problem(self._outbox.newest_s)
        for sample in samples:
            self._take(sample, now_s, epoch_s)
        if self._clock_problem is None:
            for reading in self._means.close(now_s, epoch_s):
                self._overflowed += len(self._unsaved) == _MOST_UNSAVED
                self._unsaved.append(reading)
        if self._unsaved and now_s >= self._save_again_s:
            self._save(now_s)
        quiet_s = now_s - (self._started_s if self._last_voltage_s is None else self._last_voltage_s)
        if quiet_s <= max(self._slot_s, _RETRY_S):
            self._silence = None
        elif self._silence is None or samples:
            self._silence = f"The meter gives no usable voltage. {self._source.explain_silence()}".strip()
        self._log_news(now_s)

    def close(self) -> None:
        """The open slot is not stored: after a restart, its remaining samples give its reading."""
        if self._unsaved:
            self._save(self._clock.steady_s())
        self._source.close()

    def health(self) -> Health:
        counts, last_s = self._outbox.counts(), self._last_voltage_s
        if self._clock_problem:
            last_s = None
        elif last_s is not None:
            last_s += self._clock.wall_s() - self._clock.steady_s()
        return Health(
            backlog=counts.backlog + len(self._unsaved),
            oldest_waiting=_moment(counts.oldest_s),
            dropped=counts.dropped + self._overflowed,
            refused=counts.refused,
            last_reading=_moment(last_s),
            clock_valid=self._clock_problem is None,
            clock_offset_s=self._clock_offset_s,
            rejected=dict(self._filter.rejected),
            frozen=self._filter.frozen,
            problem=" ".join(self._problems())[:MAX_PROBLEM_CHARS] or None,
        )

    def _read(self) -> list[Sample]:
        if self._clock.steady_s() < self._read_again_s:
            time.sleep(READ_TIMEOUT_S)
            return []
        try:
            samples = self._source.read()
        except Exception as error:  # also what a driver raises unannounced, as termios does for a pulled adapter
            self._source.close()
            self._meter_error = str(error) if isinstance(error, MeterError) else f"The meter cannot be read: {error!r}."
            self._read_again_s = self._clock.steady_s() + min(_RETRY_S, self._slot_s / 2)
            return []
        if samples or self._clock.steady_s() - self._read_again_s > self._slot_s:  # a fault would have recurred by now
            self._meter_error = None
        return samples

    def _take(self, sample: Sample, now_s: float, epoch_s: float) -> None:
        if sample.rejected:
            self._filter.rejected[sample.rejected] += 1
        if sample.meter_time_s is not None and self._clock_problem is None:
            self._clock_offset_s = round(sample.meter_time_s - (now_s + epoch_s), 1)
        volts = self._filter.sift(now_s, sample.raw)
        if any(volts):
            self._means.add(now_s, volts)
            self._last_voltage_s = now_s

    def _save(self, now_s: float) -> None:
        try:
            self._outbox.add(list(self._unsaved))
        except sqlite3.OperationalError as error:
            self._disk_error = f"The outbox cannot be written ({error}). Readings wait in memory."
            self._save_again_s = now_s + _RETRY_S
            return
        self._unsaved.clear()
        before, self._dropped, self._disk_error = self._dropped, self._outbox.counts().dropped, None
        self._full = "The outbox is giving up its oldest readings." if self._dropped > before else None

    def _problems(self) -> list[str]:
        meter = self._meter_error or self._filter.problem or self._silence
        return [
            text for text in (self._clock_problem, self._disk_error, meter, self._full, self._outbox.problem) if text
        ]

    def _log_news(self, now_s: float) -> None:
        """Each problem once an hour at most: the log is on flash too."""
        self._logged_at = {text: at_s for text, at_s in self._logged_at.items() if now_s - at_s < _LOG_AGAIN_S}
        for text in self._problems():
            if text not in self._logged_at and len(self._logged_at) < 20:
                log.warning("%s: %s", self._device, text)
                self._logged_at[text] = now_s


def _moment(time_s: float | None) -> datetime | None:
    return None if time_s is None else datetime.fromtimestamp(int(time_s), UTC)
