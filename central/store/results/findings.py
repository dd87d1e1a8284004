"""Findings over time.

A state has one row for each kind and subject, which is its device unless it names another. It is cleared when an
estimate no longer reports it, and opened anew when one does. An event keeps its row for good. Its estimated time shifts
as evidence comes in, so a report within `SAME_EVENT_S` of a stored event is that event.
"""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from typing import Literal, NamedTuple

from sqlalchemy import Connection, insert, select, update

from central.store.database import maybe_moment, moment
from central.store.schema import findings
from phasewatch.model.results import FindingKind
from phasewatch.settings import DAY_S

SAME_EVENT_S = 2 * DAY_S

Kind = FindingKind | Literal["silent", "too_old", "renamed", "unnamed"]
"""The estimator's kinds, and those that an area's job adds."""


class Seen(NamedTuple):
    """A finding as one run reports it."""

    device: str
    kind: Kind
    message: str
    action: str
    time_s: int | None = None
    subject: str = ""


@dataclass(frozen=True, slots=True)
class Record:
    id: int | None
    area: str
    device: str
    kind: Kind
    message: str
    action: str
    time_s: int | None
    first_seen_s: int
    cleared_s: int | None
    subject: str = ""


@dataclass(frozen=True, slots=True)
class StoredFinding:
    """The times are by the area's watermark."""

    id: int
    area: str
    device: str
    kind: Kind
    message: str
    action: str
    time: datetime | None
    """When it happened, for an event."""
    first_seen: datetime
    cleared: datetime | None


def records(db: Connection, area: str) -> list[Record]:
    return [Record(*row) for row in db.execute(select(findings).where(findings.c.area == area))]


def reconcile(stored: Sequence[Record], seen: Iterable[Seen], area: str, now_s: int) -> list[Record]:
    """The records to write so that exactly `seen` is open."""
    unmatched: dict[tuple[str, str], list[Record]] = {}
    for record in stored:
        unmatched.setdefault((record.subject or record.device, record.kind), []).append(record)
    written = []
    for one in seen:
        new = Record(None, area, one.device, one.kind, one.message, one.action, one.time_s, now_s, None, one.subject)
        if old := _pop_match(unmatched.get((one.subject or one.device, one.kind), []), one.time_s or 0):
            goes_on = old.cleared_s is None or one.time_s is not None
            new = replace(new, id=old.id, first_seen_s=old.first_seen_s if goes_on else now_s)
        if new != old:
            written.append(new)
    gone = (record for rest in unmatched.values() for record in rest if record.cleared_s is None)
    return written + [replace(record, cleared_s=now_s) for record in gone]


def _pop_match(candidates: list[Record], time_s: int) -> Record | None:
    nearest = min(candidates, key=lambda r: (abs((r.time_s or 0) - time_s), r.cleared_s or 0), default=None)
    if nearest is None or abs((nearest.time_s or 0) - time_s) > SAME_EVENT_S:
        return None
    candidates.remove(nearest)
    return nearest


def save(db: Connection, written: Iterable[Record]) -> None:
    for record in written:
        values = asdict(record)
        known = values.pop("id")
        db.execute(insert(findings) if known is None else update(findings).where(findings.c.id == known), values)


def search(db: Connection, area: str | None, device: str | None, cleared: bool, limit: int) -> list[StoredFinding]:
    query = select(findings).order_by(findings.c.first_seen_s.desc(), findings.c.id).limit(limit)
    if area is not None:
        query = query.where(findings.c.area == area)
    if device is not None:
        query = query.where(findings.c.device == device)
    if not cleared:
        query = query.where(findings.c.cleared_s.is_(None))
    return [
        StoredFinding(
            r.id,
            r.area,
            r.device,
            r.kind,
            r.message,
            r.action,
            maybe_moment(r.time_s),
            moment(r.first_seen_s),
            maybe_moment(r.cleared_s),
        )
        for r in db.execute(query)
    ]
