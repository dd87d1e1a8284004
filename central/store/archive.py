"""An area's stored readings as the library's `Archive`, and a draft of them with waiting messages merged in."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np
from sqlalchemy import Connection

from central.store.readings import blocks, days
from central.store.readings.codec import Block, Samples, encode_block, encode_samples
from central.store.readings.days import Values
from central.store.readings.inbox import Entry
from central.store.results.ledger import Ledger
from phasewatch.arrays import IntArray
from phasewatch.model.readings import VoltArray, possible
from phasewatch.settings import DAY_S

_CACHED_VALUES = 16 << 20


class Stored:
    """Loads a day when it is first read, so that an hour's job costs the same whatever the window."""

    def __init__(self, db: Connection, area: str, slot_s: int, channel_count: int) -> None:
        self.db, self.area, self.slot_s, self.per_day = db, area, slot_s, DAY_S // slot_s
        self.created_s = created_s = blocks.days(db, area)
        kept = max(4, _CACHED_VALUES // (self.per_day * max(channel_count, 1)))
        self.day = lru_cache(kept)(lambda day: blocks.load(db, area, day) if day in created_s else None)

    def read(self, channels: Sequence[str], first: int, stop: int) -> VoltArray:
        return self.read_with({}, channels, first, stop)

    def read_with(self, edits: Mapping[int, Block | None], channels: Sequence[str], first: int, stop: int) -> VoltArray:
        volts = np.full((stop - first, len(channels)), np.nan, dtype=np.float32)
        for day in range(first // self.per_day, -(-stop // self.per_day)):
            if block := edits[day] if day in edits else self.day(day):
                midnight = day * self.per_day
                low, high = max(first, midnight), min(stop, midnight + self.per_day)
                volts[low - first : high - first] = days.spread(block, channels, slice(low - midnight, high - midnight))
        return volts


class Draft:
    """Changes to stored readings, held in memory. `encode` does the slow part of `save` outside the transaction."""

    def __init__(self, stored: Stored, now_s: int, jump_s: int = 0) -> None:
        """`jump_s` moves the arrival of every stored day, as `retention.clock_jump_s` gives it."""
        self.stored, self._now_s, self._jump_s = stored, now_s, jump_s
        self.created_s = {day: time_s + jump_s for day, time_s in stored.created_s.items()}
        self._merged: tuple[Values, list[str]] | None = None
        self._blocks: dict[int, Block | None] = {}
        self._samples: dict[int, dict[str, Samples]] = {}
        self._changed: list[IntArray] = [np.empty(0, dtype=np.int64)]
        self._encoded: list[tuple[int, bytes | None, dict[str, bytes]]] = []

    def read(self, channels: Sequence[str], first: int, stop: int) -> VoltArray:
        return self.stored.read_with(self._blocks, channels, first, stop)

    @property
    def changed_slots(self) -> IntArray:
        return np.unique(np.concatenate(self._changed))

    def merge(self, entries: Sequence[Entry], ledger: Ledger) -> None:
        """Take messages in, and note them in the ledger. A draft takes one call of this."""
        if not entries:
            return
        slot_s = self.stored.slot_s
        self._merged = values, owners = days.flatten(entries, slot_s)
        self._add(values)
        ledger.channels.update(values.names[k] for k in np.unique(values.channel).tolist())
        for entry in entries:
            ledger.note_arrival(entry, slot_s)
        for device, _, newest in _by_channel(values.only(possible(values.volts)), owners, slot_s):
            ledger.newest[device] = max(newest, ledger.newest.get(device, newest))

    def note_too_old(self, ledger: Ledger, window_start: int) -> int:
        """Note in the ledger which of the merged readings lie before a slot, and return their number."""
        if self._merged is None:
            return 0
        (values, owners), slot_s = self._merged, self.stored.slot_s
        too_old = values.only((values.time_s < window_start * slot_s) & ~values.retained)
        for device, count, newest in _by_channel(too_old, owners, slot_s):
            ledger.note_too_old(device, count, newest, self._now_s)
        return len(too_old.volts)

    def _add(self, values: Values) -> None:
        stored = self.stored
        for day, part in days.by_day(values):
            old = stored.day(day)
            samples = blocks.load_samples(stored.db, stored.area, day, set(values.names)) if old else {}
            new = days.without_known(old, samples, part, stored.slot_s) if old else part
            if not len(new.volts):
                continue
            block, changed = days.merge(old, samples, new, stored.slot_s)
            rows = days.changed_rows(old, block)
            if len(rows) or changed:
                self._blocks[day], self._samples[day] = block, changed
                self._changed.append(rows + day * stored.per_day)
                self.created_s.setdefault(day, self._now_s)

    def drop(self, day: int) -> None:
        self._blocks[day], self._samples[day] = None, {}
        self._changed.append(np.arange(self.stored.per_day) + day * self.stored.per_day)
        del self.created_s[day]

    def encode(self) -> None:
        self._encoded = [
            (day, encode_block(block) if block else None, {c: encode_samples(s) for c, s in self._samples[day].items()})
            for day, block in self._blocks.items()
        ]

    def save(self, db: Connection) -> None:
        if self._jump_s:
            blocks.shift_arrival(db, self.stored.area, self._jump_s)
        for day, data, samples in self._encoded:
            if data is None:
                blocks.drop(db, self.stored.area, day)
            else:
                blocks.save(db, self.stored.area, day, data, self.created_s[day])
                blocks.save_samples(db, self.stored.area, day, samples)


def _by_channel(values: Values, owners: Sequence[str], slot_s: int) -> Iterator[tuple[str, int, int]]:
    """For each channel that has values: its device, their number, and the newest slot."""
    counts, newest = np.bincount(values.channel, minlength=len(owners)), np.full(len(owners), -1)
    np.maximum.at(newest, values.channel, values.time_s // slot_s)
    return (found for found in zip(owners, counts.tolist(), newest.tolist(), strict=True) if found[1])
