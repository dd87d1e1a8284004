"""Confirmed phases that outlast the window, and the columns for retained messages, stalled areas and new names.

Each device's last confirmed phase is taken from its history, so an area keeps the names that it had.
"""

import json
import time
import zlib
from typing import Any

from alembic import op
from sqlalchemy import BigInteger, Boolean, Column, Connection, Text, false, text

revision = "0002"
down_revision = "0001"

_COLUMNS = ["device", "area", "zone", "phase", "probability", "status", "samples", "reason"]

_HISTORY = text(
    "SELECT device, time_s, phase, status, probability FROM history "
    "WHERE device IN (SELECT name FROM devices WHERE area = :area) ORDER BY device, time_s"
)


def upgrade() -> None:
    op.add_column("inbox", Column("retained", Boolean, nullable=False, server_default=false()))
    op.add_column("areas", Column("advanced_s", BigInteger))
    op.add_column("devices", Column("successor", Text))
    db = op.get_bind()
    reset = "UPDATE areas SET advanced_s = coalesce(heard_s, :now), estimated_plan = NULL, version = version + 1"
    db.execute(text(reset), {"now": int(time.time())})
    for area, time_s in db.execute(text("SELECT name, time_s FROM areas")).all():
        rows = _load(db, area, "estimates") or []
        if rows:
            _save(db, area, "estimates", {"columns": _COLUMNS, "rows": rows})
        if ledger := _load(db, area, "ledger"):
            ledger["last_points"] = ledger.pop("marks")
            _save(db, area, "ledger", ledger)
            confirmed = _from_history(db, area) | _from_estimates(db, rows, ledger["newest"], time_s)
            if len(confirmed) > 1:  # an anchor alone is confirmed by definition
                _save(db, area, "phases", {"confirmed": confirmed})


def _from_history(db: Connection, area: str) -> dict[str, list[Any]]:
    """Device -> its phase, probability, time, samples and its area's fingerprint. The last two are not known."""
    confirmed = {}
    for device, time_s, phase, status, probability in db.execute(_HISTORY, {"area": area}):
        if status == "confirmed":
            confirmed[device] = [phase, probability, time_s, 0, ""]
        elif status == "foreign":
            confirmed.pop(device, None)
    return confirmed


def _from_estimates(db: Connection, rows: list[Any], newest: dict[str, int], time_s: int) -> dict[str, list[Any]]:
    """For a device that is confirmed now, the end of its readings is known too."""
    slot_s = int(db.execute(text("SELECT value FROM meta WHERE key = 'slot_s'")).scalar_one())
    return {
        device: [phase, probability, min(time_s, (newest[device] + 1) * slot_s), samples, ""]
        for device, _, _, phase, probability, status, samples, _ in rows
        if status == "confirmed" and device in newest
    }


def _load(db: Connection, area: str, kind: str) -> Any:
    query = text("SELECT data FROM documents WHERE area = :area AND kind = :kind")
    data = db.scalar(query, {"area": area, "kind": kind})
    return data and json.loads(zlib.decompress(data))


def _save(db: Connection, area: str, kind: str, value: Any) -> None:
    statement = text(
        "INSERT INTO documents (area, kind, data) VALUES (:area, :kind, :data) "
        "ON CONFLICT (area, kind) DO UPDATE SET data = excluded.data"
    )
    db.execute(statement, {"area": area, "kind": kind, "data": zlib.compress(json.dumps(value).encode(), 1)})
