"""One area's hourly job: merge its waiting messages, delete what is too old, estimate, and store all that at once.

It reads and computes without a lock, and commits only if nobody changed the area meanwhile. So it may run twice, be
killed at any moment, and run in a thread, a process or on a Dask worker: all it needs is a `Job`.
"""

import copy
import logging
import time
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from sqlalchemy import URL, Connection, Row
from sqlalchemy.exc import DBAPIError

from central.jobs.silence import silent_devices
from central.store import Database, devices
from central.store.archive import Draft, Stored
from central.store.readings import inbox
from central.store.results import areas, findings, history
from central.store.results.findings import Seen
from central.store.results.ledger import LastPoint, Ledger
from phasewatch.errors import InputError
from phasewatch.estimation.tracker import Changes, Tracker
from phasewatch.model.areas import Area
from phasewatch.model.results import Outcome
from phasewatch.settings import DAY_S, Settings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    url: URL
    area: Area
    plan: str
    settings: Settings
    retention_s: int
    silence_s: int
    thorough: bool = False


@dataclass(frozen=True)
class Report:
    stop: int | None = None
    """The slot after the area's watermark."""
    newest: dict[str, int] = field(default_factory=dict)
    error: str | None = None
    seconds: float = 0.0


class Outdated(Exception):
    """The area's devices, grid or settings have changed since the job was made."""


def run(job: Job, database: Database | None = None, now_s: int | None = None) -> Report:
    database, began = database or _connect(job.url), time.perf_counter()
    while True:
        with database.read() as db:
            step = _Step(db, job, now_s or int(time.time()))
        try:
            with database.write() as db:
                step.save(db)
        except areas.Conflict:
            continue
        if not step.more:
            return Report(step.stop, step.ledger.newest, step.row.get("error"), time.perf_counter() - began)


@cache
def _connect(url: URL) -> Database:
    return Database(url)


class _Step:
    """One transaction's worth of the job. Making it reads and computes; `save` writes."""

    def __init__(self, db: Connection, job: Job, now_s: int) -> None:
        self._job, self._now_s, self._name = job, now_s, job.area.name
        before = areas.row(db, self._name)
        if before is None or before.plan != job.plan:
            raise Outdated("the store was set up for other files or settings; does a second service use it?")
        self._before: Row[Any] = before
        self.row: dict[str, Any] = {}
        self.ledger = Ledger.load(db, self._name)
        self._documents: dict[areas.Kind, bytes | None] = {}
        self._marks: dict[str, LastPoint] = {}
        self._findings: list[findings.Record] = []

        width = max(len(self.ledger.channels), len(job.area.devices))
        self._draft = Draft(Stored(db, self._name, job.settings.slot_s, width))
        self._merge(db)
        self.stop = self.ledger.stop(job.area, now_s // job.settings.slot_s)
        self.ledger.choose_forms(self._draft, self.stop or 0, self._draft.stored.per_day)
        self._expire()
        self._draft.encode()
        if self.more:
            # The next step reads the whole window, which after so many messages is no slower.
            self._documents["tracker"], self.row["estimated_plan"] = None, None
        else:
            self._conclude(db)
        self._documents["ledger"] = self.ledger.encode()

    def save(self, db: Connection) -> None:
        areas.claim(db, self._name, self._before.version, self.row)
        inbox.remove(db, self._merged)
        if self._moved:
            inbox.forward(db, self._name)
        self._draft.save(db)
        for kind, data in self._documents.items():
            areas.save(db, self._name, kind, data)
        history.add(db, self._marks)
        findings.save(db, self._findings)

    def _merge(self, db: Connection) -> None:
        ids, entries, self.more = inbox.take(db, self._name)
        # A message may have been on its way while its device moved to another area.
        unlisted = {entry.device for entry in entries}.difference(device.name for device in self._job.area.devices)
        self._moved = {name for name, row in devices.rows(db, list(unlisted)).items() if row.area != self._name}
        self._merged = [number for number, entry in zip(ids, entries, strict=True) if entry.device not in self._moved]
        self._draft.merge([entry for entry in entries if entry.device not in self._moved], self.ledger)

    def _expire(self) -> None:
        """A day goes when it has been stored for the retention time, or lies that far behind the area's watermark.

        While an area's first devices report, one wrong clock can be the area's. So a day is safe for its first day.
        """
        job = self._job
        clock_s = (self.stop or 0) * job.settings.slot_s
        for day, created_s in list(self._draft.created_s.items()):
            age_s = self._now_s - created_s
            if age_s > job.retention_s or (age_s > DAY_S and clock_s - day * DAY_S > job.retention_s):
                self._draft.drop(day)

    def _conclude(self, db: Connection) -> None:
        job, before = self._job, self._before
        time_s = None if self.stop is None else self.stop * job.settings.slot_s
        stored = findings.records(db, self._name)
        seen = [Seen(r.device, r.kind, r.message, r.action, r.time_s) for r in stored if r.cleared_s is None]
        seen = [one for one in seen if one.kind != "silent"]

        changed = len(self._draft.changed_slots) or (before.time_s, before.estimated_plan) != (time_s, job.plan)
        wanted = job.thorough or self.ledger.began_s  # an area that never had a reading needs no zones yet
        if wanted and (changed or (job.thorough and not before.thorough)) and (outcome := self._estimate(db)):
            self._record(outcome, time_s)
            seen = [
                Seen(f.device, f.kind, f.message, f.action, int(f.time.timestamp()) if f.time else None)
                for f in outcome.findings
            ]
        silent = silent_devices(job.area, self.ledger, self.stop, job.settings.slot_s, job.silence_s, self._now_s)
        self._findings = findings.reconcile(stored, seen + silent, self._name, time_s or self._now_s)
        heard_s = max(self.ledger.heard_s.values(), default=None)
        self.row |= {"silent": len(silent), "open_findings": len(seen), "heard_s": heard_s, "ran_s": self._now_s}

    def _estimate(self, db: Connection) -> Outcome | None:
        """If the estimator fails, readings are still merged and deleted in time, and the last estimate stays."""
        job, draft = self._job, self._draft
        try:
            state = areas.load(db, self._name, "tracker")
            tracker = Tracker(copy.copy(job.area), job.settings, self.ledger.channels, state)
            outcome = tracker.advance(draft, self.stop or 0, Changes(draft.changed_slots, draft.stored), job.thorough)
            self._documents["tracker"] = tracker.dump() if draft.created_s else None
        except DBAPIError:
            raise
        except Exception as error:
            if not isinstance(error, InputError):
                log.exception("The estimator failed on area %s.", self._name)
            self._documents["tracker"] = None
            self.row |= {"estimated_plan": None, "error": str(error) if isinstance(error, InputError) else repr(error)}
            return None
        return outcome

    def _record(self, outcome: Outcome, time_s: int | None) -> None:
        self._documents["estimates"] = areas.encode_estimates(outcome.estimates)
        if time_s is not None:
            version = self._before.version + 1
            marks = history.new_points(self.ledger.marks, outcome.estimates, time_s, version)
            self.ledger.marks |= marks
            if self._before.estimated_plan != self._job.plan:  # zones may have changed, so all is published again
                self.ledger.marks = {d: mark._replace(version=version) for d, mark in self.ledger.marks.items()}
            # A silent area's readings expire while its clock stands. That must not rewrite what was known then.
            if time_s != self._before.time_s or self._draft.created_s.keys() >= self._draft.stored.created_s.keys():
                self._marks = marks
        pairs = zip(self._job.area.devices, outcome.estimates, strict=True)
        counts = Counter(row.status for device, row in pairs if device.kind == "hems")
        self.row |= {status: counts[status] for status in ("confirmed", "uncertain", "foreign")}
        self.row |= {
            "time_s": time_s,
            "estimated_plan": self._job.plan,
            "thorough": self._job.thorough,
            "error": None,
        }
