"""From series of readings to one table on a time grid.

The order of rows and files changes nothing. No value is made up: a slot without a reading stays empty, and one with
several holds the mean of those that are possible.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import median_high

import numpy as np
import pandas as pd

from phasewatch.arrays import FloatArray, IntArray
from phasewatch.errors import InputError
from phasewatch.files.tables.sheets import MOST_CELLS
from phasewatch.files.tables.source import Progress, some
from phasewatch.files.voltages.report import Report
from phasewatch.files.voltages.times import is_repeated_hour
from phasewatch.model.devices import Device, channel_names
from phasewatch.model.readings import VoltArray, possible
from phasewatch.settings import format_duration

DEFAULT_SLOT_S = 900
LEAST_SLOT_S = 60
MOST_EARLY_S = 45
"""A stamp this little before a slot, and under a tenth of its interval, is a fast clock's: it belongs to that slot."""
SAME_V = 0.11
"""Repeats that differ by no more than rounding agree."""

_MINUTES = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60, 120, 180, 240, 360, 480, 720, 1440)
_INTERVALS_S = np.array([1, 2, 5, 10, 15, 20, 30, *(60 * minutes for minutes in _MINUTES)])
_BETWEEN_MS = 1000 * np.sqrt(_INTERVALS_S[1:] * _INTERVALS_S[:-1])
_LIVE_SHARE = 0.02


@dataclass(frozen=True)
class Series:
    device: str
    channel: int | None
    times_ms: FloatArray
    volts: VoltArray
    origin: str
    ends: bool = False
    """A time is the end of its interval."""
    assumed_utc: bool = False

    @property
    def name(self) -> str:
        return self.device if self.channel is None else channel_names(self.device, 3)[self.channel]


def to_frame(
    series: Iterable[Series], devices: Sequence[Device], slot_s: int | None, report: Report, progress: Progress
) -> tuple[pd.DataFrame, int]:
    """The clean form, with its columns in the order of the devices, and its slot."""
    by_device: dict[str, list[Series]] = defaultdict(list)
    for one in series:
        if len(one.volts):
            by_device[one.device].append(one)
    channels: list[tuple[Device, Series, int | None]] = []
    for k, device in enumerate(devices):
        progress(f"device {k:,} of {len(devices):,}")
        for parts in _channels(device, by_device.pop(device.name, []), report):
            joined = _without_repeats(_join(parts, slot_s), parts, report)
            if len(joined.volts):
                channels.append((device, joined, interval_s(joined.times_ms)))

    slot_s = slot_s or _choose_slot(channels)
    counts = Counter(seconds for _, seconds in {(d.name, seconds) for d, _, seconds in channels} if seconds)
    usual = some(f"{format_duration(seconds)} ({n:,})" for seconds, n in counts.most_common())
    report.say("Interval", f"slots of {format_duration(slot_s)}" + (f"; devices read every {usual}" if usual else ""))

    columns = [_on_slots(one, seconds or slot_s, slot_s, report) for _, one, seconds in channels]
    slots = np.sort(pd.unique(np.concatenate([np.empty(0, np.int64), *(at for at, _ in columns)])))
    if len(slots) * len(columns) > MOST_CELLS:
        raise InputError(
            f"{len(slots):,} slots of {len(columns):,} channels are more than the limit of {MOST_CELLS:,} cells; "
            "give a longer --slot, or fewer days or devices."
        )
    volts = np.full((len(columns), len(slots)), np.nan, np.float32)
    for row, (at, values) in zip(volts, columns, strict=True):
        row[np.searchsorted(slots, at)] = values
    index = pd.to_datetime(slots * slot_s, unit="s", utc=True).as_unit("us").rename("time")
    return pd.DataFrame(volts.T, index, [one.name for _, one, _ in channels], copy=False), slot_s


def interval_s(times_ms: FloatArray) -> int | None:
    """The commonest time between ascending readings, as a round length."""
    gaps = np.diff(times_ms)
    gaps = gaps[gaps > 0]
    return int(_INTERVALS_S[np.bincount(np.searchsorted(_BETWEEN_MS, gaps)).argmax()]) if len(gaps) else None


def _choose_slot(channels: Sequence[tuple[Device, Series, int | None]]) -> int:
    """The finest grid that most boxes fill, so that whenever a consumer reads, the references have a value."""
    boxes = [seconds for device, _, seconds in channels if seconds and device.kind == "box"]
    intervals = boxes or [seconds for _, _, seconds in channels if seconds]
    return max(LEAST_SLOT_S, median_high(intervals)) if intervals else DEFAULT_SLOT_S


def _channels(device: Device, series: Sequence[Series], report: Report) -> list[list[Series]]:
    """A device's series by channel. A consumer with a voltage on only one of three channels is single-phase."""
    parts = {k: found for k in (None, 0, 1, 2) if (found := [one for one in series if one.channel == k])}
    if set(parts) <= {None}:
        if parts and device.kind == "box":
            report.say("Note", f"{device.name} is a box, but its readings name no channel L1, L2 or L3: none counts")
        return list(parts.values())
    good = {k: sum(int(possible(one.volts).sum()) for one in found) for k, found in parts.items()}
    live = [k for k in parts if k is not None and good[k] > _LIVE_SHARE * max(good.values())]
    if device.kind == "hems" and len(live) == 3 and _are_copies([parts[k] for k in live]):
        live = live[:1]
    single = device.kind == "hems" and len(live) <= 1 and any(good.values())
    # Beside a table's column for the phase, one without a phase is a mean or a sum. In another table it is the meter.
    phased = {one.origin for k in live for one in parts[k]}
    kept = []
    for one in series:
        if one.channel is None and (one.origin in phased or not single):
            report.drop("no channel named, beside L1, L2 or L3", len(one.volts), f"{one.origin}, {one.name}")
        elif single and one.channel not in (None, *live):
            report.drop("an unused channel of a single-phase meter", len(one.volts), f"{one.origin}, {one.name}")
        else:
            kept.append(replace(one, channel=None))
    return [kept] if single else [parts[k] for k in parts if k is not None]


def _are_copies(channels: Sequence[Sequence[Series]]) -> bool:
    first, *others = (np.concatenate([one.volts for one in parts]) for parts in channels)
    return np.ptp(first) > 0 and all(np.array_equal(first, other) for other in others)


def _join(parts: Sequence[Series], slot_s: int | None) -> Series:
    """One series in ascending time, stamped at the start of each interval."""
    if len(parts) == 1 and not parts[0].ends and (np.diff(parts[0].times_ms) > 0).all():
        return parts[0]
    length_ms = 0
    if ending := [one.times_ms for one in parts if one.ends]:
        length_ms = 1000 * (interval_s(np.sort(np.concatenate(ending))) or slot_s or DEFAULT_SLOT_S)
    times = np.concatenate([one.times_ms - one.ends * length_ms for one in parts])
    order = np.argsort(times, kind="stable")
    return replace(parts[0], times_ms=times[order], volts=np.concatenate([one.volts for one in parts])[order])


def _without_repeats(series: Series, parts: Sequence[Series], report: Report) -> Series:
    """One reading per instant. Where repeats contradict each other, none can be trusted."""
    starts = _starts(series.times_ms)
    if len(starts) == len(series.volts):
        return series
    good = np.where(possible(series.volts), series.volts, np.nan)
    high, low = np.fmax.reduceat(good, starts), np.fmin.reduceat(good, starts)
    clash = high - low > SAME_V
    times, sizes = series.times_ms[starts], np.diff(starts, append=len(good))
    origin = some(dict.fromkeys(one.origin for one in parts), 2)
    if clash.any():
        where = f"{series.name} at {_shown(times[clash][0])}"
        if any(one.assumed_utc for one in parts) and is_repeated_hour(times[clash]):
            raise InputError(
                f"{origin}: {where} has two readings, as when summer time ends. "
                "Give the stamps' zone with --timezone, such as Europe/Berlin."
            )
        if clash.sum() > max(2, len(starts) / 2):
            raise InputError(
                f"{origin}: {where} has different readings, as at most of its times. If a column tells them apart, "
                "name it with --column channel=NAME or clock=NAME; of several voltage columns, choose one with "
                "--column voltage=NAME."
            )
        report.drop("repeats that contradict each other", sizes[clash].sum(), f"{origin}, {where}")
    if len(repeated := times[~clash & (sizes > 1)]):
        report.drop("repeated", (sizes[~clash] - 1).sum(), f"{origin}, {series.name} at {_shown(repeated[0])}")
    volts = np.where(np.isnan(high), np.maximum.reduceat(series.volts, starts), high)
    return replace(series, times_ms=times[~clash], volts=volts[~clash])


def _on_slots(series: Series, every_s: int, slot_s: int, report: Report) -> tuple[IntArray, VoltArray]:
    early_ms = 1000 * min(MOST_EARLY_S, min(every_s, slot_s) / 10)
    slots = (series.times_ms + early_ms).astype(np.int64) // (1000 * slot_s)
    starts = _starts(slots)
    if len(starts) == len(slots):
        return slots, series.volts
    report.say("Interval", "readings that share a slot are averaged")
    good = possible(series.volts)
    counts = np.add.reduceat(good, starts, dtype=np.int64)
    means = np.add.reduceat(np.where(good, series.volts, 0), starts, dtype=np.float64) / np.maximum(counts, 1)
    beside = (np.diff(starts, append=len(slots)) - counts)[counts > 0].sum()
    report.drop("impossible, in a slot that has a good reading", beside, f"{series.origin}, {series.name}")
    return slots[starts], np.where(counts > 0, means, np.maximum.reduceat(series.volts, starts)).astype(np.float32)


def _starts(ascending: FloatArray | IntArray) -> IntArray:
    """Where each run of equal values begins."""
    return np.flatnonzero(np.concatenate([[True], ascending[1:] != ascending[:-1]]))


def _shown(time_ms: float) -> str:
    return f"{pd.Timestamp(time_ms, unit='ms'):%Y-%m-%d %H:%M:%S}"
