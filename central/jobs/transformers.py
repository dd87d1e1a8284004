"""Comparing an area with the others, once a day and on a refresh, and keeping what that found in between.

Each area's job stores a summary and a sketch of its own area, and only reads those of the others.
"""

import json
import zlib
from dataclasses import asdict, dataclass, field
from typing import Literal, Self

import numpy as np
from sqlalchemy import Connection
from threadpoolctl import threadpool_limits

from central.store.results import areas
from phasewatch.estimation.transformers.candidates import Index, Sketch
from phasewatch.estimation.transformers.fluctuations import Fluctuations, read_fluctuations
from phasewatch.estimation.transformers.matches import Match, find_matches
from phasewatch.estimation.transformers.summary import SummarisedArea, Summary, summarise
from phasewatch.model.areas import Area
from phasewatch.model.channels import Layout
from phasewatch.model.readings import Archive
from phasewatch.model.results import Outcome
from phasewatch.settings import DAY_S, Settings

Compare = Literal["never", "daily", "later", "now"]
"""When a job compares. A refresh first has every area summarised (`later`), and then compared (`now`)."""


@dataclass
class _State:
    day: int | None = None
    """Of the last comparison, by the area's watermark."""
    stop: int | None = None
    """The slot after the window that was last summarised."""
    reference: list[int] = field(default_factory=list)
    """`SummarisedArea.reference` for the stored summary."""
    matches: list[Match] = field(default_factory=list)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        saved = json.loads(zlib.decompress(data))
        return cls(saved["day"], saved["stop"], saved["reference"], [Match(**match) for match in saved["matches"]])

    def encode(self) -> bytes:
        return zlib.compress(json.dumps(asdict(self)).encode(), 1)


class Comparison:
    """One job's part in the comparison. What is to be stored collects in `documents`."""

    def __init__(self, db: Connection, area: Area, settings: Settings, when: Compare) -> None:
        self._db, self._area, self._settings, self._when = db, area, settings, when
        self.documents: dict[areas.Kind, bytes | None] = {}
        stored = areas.load(db, area.name, "matches")
        if stored and when == "never":  # It was compared before, and nothing would renew or delete what is left.
            stored, self.documents = None, {"summary": None, "sketch": None, "matches": None}
        self._state = _State.decode(stored) if stored else _State()
        self._matches_before = set(self._state.matches)

    @property
    def matches(self) -> list[Match]:
        return self._state.matches

    @property
    def changed_devices(self) -> set[str]:
        """Those that this job has matched with another area than before, or with none any more."""
        before, now = ({(match.device, match.area) for match in some} for some in (self._matches_before, self.matches))
        return {device for device, _ in before ^ now}

    def lacks_summary(self, stop: int) -> bool:
        """Whether the area takes part, and its window that ends before `stop` has not been summarised."""
        return self._when != "never" and self._state.stop != stop

    def update(self, outcome: Outcome, archive: Archive, channels: set[str], is_stale: bool) -> None:
        """Follow a new estimate. In an ordinary hour this does nothing. `is_stale` says not to wait for the day."""
        stop = int(outcome.time.timestamp()) // self._settings.slot_s
        if self._when == "never" or (self._when == "daily" and self._day(stop) == self._state.day and not is_stale):
            return
        with threadpool_limits(1, "blas"):
            fluctuations = self._read(archive, channels, stop)
            own = summarise(fluctuations, outcome) if fluctuations else None
            self.documents["summary"] = own.summary.encode() if own else None
            self.documents["sketch"] = Sketch.of(own).encode() if own else None
            self._state.stop, self._state.reference = stop, own.reference.tolist() if own else []
            if self._when != "later":
                self._compare(own, stop)
        self.documents["matches"] = self._state.encode()

    def repeat(self, archive: Archive, channels: set[str]) -> bool:
        """Compare an area that has not changed since its summary. Returns whether its result rows must be made anew."""
        if self._when != "now" or not (stored := self._summary(self._area.name)):
            return False
        with threadpool_limits(1, "blas"):
            fluctuations = self._read(archive, channels, stored.stop)
            own = SummarisedArea(fluctuations, np.array(self._state.reference), stored) if fluctuations else None
            self._compare(own, stored.stop)
        self.documents["matches"] = self._state.encode()
        self._when = "never"  # the estimate that may follow would only repeat this
        return set(self.matches) != self._matches_before

    def _read(self, archive: Archive, channels: set[str], stop: int) -> Fluctuations | None:
        return read_fluctuations(self._area, Layout(self._area, channels), archive, stop, self._settings)

    def _compare(self, own: SummarisedArea | None, stop: int) -> None:
        self._state.day, self._state.matches = self._day(stop), []
        if own:
            sketches = {name: Sketch.decode(name, data) for name, data in areas.load_all(self._db, "sketch").items()}
            index = Index((sketches | {self._area.name: Sketch.of(own)}).values())
            self._state.matches = find_matches(own, index, self._summary, self._settings.slot_s)

    def _summary(self, area: str) -> Summary | None:
        data = areas.load(self._db, area, "summary")
        return Summary.decode(data) if data else None

    def _day(self, stop: int) -> int:
        """Each area's day begins at its own time, so that the comparisons do not all fall into one hour."""
        return (stop * self._settings.slot_s + zlib.crc32(self._area.name.encode())) // DAY_S
