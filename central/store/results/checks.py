"""Phases checked on site, each with the estimate that stood when it was recorded."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, delete, insert, select

from central.store.database import moment
from central.store.schema import checks, devices
from phasewatch.model.results import Estimate, Status


@dataclass(frozen=True, slots=True)
class Check:
    id: int
    device: str
    area: str
    phase: str
    time: datetime
    note: str
    estimated_phase: str
    estimated_status: Status


@dataclass(frozen=True, slots=True)
class Accuracy:
    """Of the devices that had an estimate when they were last checked, how many it had right."""

    checked: int
    right: int
    confirmed: int
    confirmed_right: int


def add(db: Connection, estimate: Estimate, phase: str, note: str, now_s: int) -> Check:
    row = {"device": estimate.device, "phase": phase, "time_s": now_s, "note": note}
    row |= {"estimated_phase": estimate.phase, "estimated_status": estimate.status}
    number = db.execute(insert(checks).returning(checks.c.id), row).scalar_one()
    return Check(number, estimate.device, estimate.area, phase, moment(now_s), note, estimate.phase, estimate.status)


def remove(db: Connection, number: int) -> bool:
    return 0 < number < 1 << 63 and bool(db.execute(delete(checks).where(checks.c.id == number)).rowcount)


def search(db: Connection, area: str | None, device: str | None) -> list[Check]:
    """Oldest first."""
    query = select(checks, devices.c.area).join(devices, devices.c.name == checks.c.device).order_by(checks.c.id)
    if area is not None:
        query = query.where(devices.c.area == area)
    if device is not None:
        query = query.where(checks.c.device == device)
    return [
        Check(r.id, r.device, r.area, r.phase, moment(r.time_s), r.note, r.estimated_phase, r.estimated_status)
        for r in db.execute(query)
    ]


def accuracy(oldest_first: Iterable[Check]) -> Accuracy:
    judged = [check for check in {c.device: c for c in oldest_first}.values() if check.estimated_phase]
    confirmed = [check for check in judged if check.estimated_status == "confirmed"]
    return Accuracy(len(judged), sum(map(_right, judged)), len(confirmed), sum(map(_right, confirmed)))


def _right(check: Check) -> bool:
    return check.estimated_phase == check.phase
