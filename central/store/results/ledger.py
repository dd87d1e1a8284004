"""What an area's job remembers about each device. Unlike the tracker's state, it cannot be made again."""

import json
import zlib
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from sqlalchemy import Connection

from central.store.readings.blocks import all_channels
from central.store.results import areas
from phasewatch.model.areas import Area
from phasewatch.model.readings import Archive, possible

_SETS = ("channels", "set_aside")


class LastPoint(NamedTuple):
    """A device's last point in the history."""

    phase: str
    status: str
    probability: float | None
    time_s: int
    version: int
    """The version of the area from which on its result needs publishing."""


@dataclass
class Ledger:
    channels: set[str] = field(default_factory=set)
    """Those that have ever had a reading, less those set aside."""
    set_aside: set[str] = field(default_factory=set)
    """Of a consumer that has sent both one channel and three, the channels of the form that does not count."""
    newest: dict[str, int] = field(default_factory=dict)
    """Device -> its last slot with a possible voltage."""
    heard_s: dict[str, int] = field(default_factory=dict)
    """Device -> when its last reading arrived."""
    marks: dict[str, LastPoint] = field(default_factory=dict)
    began_s: int | None = None
    """When the area's first reading arrived."""

    @classmethod
    def load(cls, db: Connection, area: str) -> Self:
        if not (data := areas.load(db, area, "ledger")):
            return cls()
        saved = json.loads(zlib.decompress(data))
        marks = {device: LastPoint._make(mark) for device, mark in saved["marks"].items()}
        return cls(**saved | {name: set(saved.get(name, ())) for name in _SETS} | {"marks": marks})

    def encode(self) -> bytes:
        return zlib.compress(json.dumps(vars(self) | {name: sorted(getattr(self, name)) for name in _SETS}).encode(), 1)

    def stop(self, area: Area, wall_slot: int) -> int | None:
        """The slot after the area's watermark, which is never ahead of the wall's."""
        clock = area.watermark(self.newest)
        return None if clock is None else min(clock, wall_slot) + 1

    def choose_forms(self, archive: Archive, stop: int, per_day: int) -> None:
        """One channel or three: what fills more of a consumer's last day counts, and three if both fill as much.

        So a stray message hides no readings, and a meter that was exchanged is followed within a day.
        """
        known = self.channels | self.set_aside
        for device in known.intersection(channel.rpartition(":")[0] for channel in known).intersection(self.newest):
            channels, end = all_channels(device), min(self.newest[device] + 1, stop)
            if known.isdisjoint(channels[1:]):
                continue
            filled = possible(archive.read(channels, end - per_day, end))
            unused = channels[1:] if filled[:, 0].sum() > filled[:, 1:].any(axis=1).sum() else channels[:1]
            self.set_aside = self.set_aside.difference(channels) | known.intersection(unused)
        self.channels = known - self.set_aside

    def hand_over(self, device: str, other: Self) -> None:
        """Move a device's entries to another area's ledger, where its next estimate starts a new history point."""
        channels = (self.channels | self.set_aside).intersection(all_channels(device))
        self.channels -= channels
        self.set_aside -= channels
        other.channels |= channels
        self.marks.pop(device, None)
        for own, others in ((self.newest, other.newest), (self.heard_s, other.heard_s)):
            if device in own:
                others[device] = own.pop(device)
        other.began_s = other.began_s or self.began_s
