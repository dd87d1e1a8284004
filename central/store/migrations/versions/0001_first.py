"""The first schema."""

from typing import Any

from alembic import op
from sqlalchemy import BigInteger, Boolean, Column, Double, Integer, LargeBinary, Text

revision = "0001"
down_revision = None

_Id = BigInteger().with_variant(Integer, "sqlite")


def _key(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind, primary_key=True) for name in names]


def _required(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name in names]


def _optional(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind) for name in names]


def upgrade() -> None:
    op.create_table("meta", *_key(Text, "key"), *_required(Text, "value"))
    op.create_table(
        "devices",
        *_key(Text, "name"),
        *_required(Text, "area"),
        *_required(Boolean, "listed"),
        *_optional(Boolean, "online"),
        *_optional(BigInteger, "online_s", "health_s"),
        *_optional(Text, "former_areas", "health"),
    )
    op.create_table(
        "inbox",
        *_key(_Id, "id"),
        *_required(Text, "area", "device"),
        *_required(BigInteger, "start_s", "last_s", "received_s"),
        *_required(Integer, "step_s", "channels"),
        *_required(LargeBinary, "volts"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "blocks",
        *_key(Text, "area"),
        *_key(Integer, "day"),
        *_required(BigInteger, "created_s"),
        *_required(LargeBinary, "data"),
    )
    op.create_table(
        "samples", *_key(Text, "area"), *_key(Integer, "day"), *_key(Text, "channel"), *_required(LargeBinary, "data")
    )
    op.create_table(
        "areas",
        *_key(Text, "name"),
        *_required(BigInteger, "version"),
        *_optional(Text, "plan", "estimated_plan", "error"),
        *_required(Boolean, "thorough"),
        *_optional(BigInteger, "time_s", "heard_s", "ran_s"),
        *_required(Integer, "boxes", "consumers", "confirmed", "uncertain", "foreign", "silent", "open_findings"),
    )
    op.create_table("documents", *_key(Text, "area", "kind"), *_required(LargeBinary, "data"))
    op.create_table(
        "history",
        *_key(Text, "device"),
        *_key(BigInteger, "time_s"),
        *_required(Text, "phase", "status"),
        *_optional(Double, "probability"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "findings",
        *_key(_Id, "id"),
        *_required(Text, "area", "device", "kind", "message", "action"),
        *_required(BigInteger, "first_seen_s"),
        *_optional(BigInteger, "time_s", "cleared_s"),
    )
    op.create_table(
        "refusals",
        *_key(Text, "area", "device", "cause"),
        *_required(Text, "message"),
        *_required(BigInteger, "messages", "first_s", "last_s"),
    )
    op.create_table(
        "checks",
        *_key(_Id, "id"),
        *_required(Text, "device", "phase", "note", "estimated_phase", "estimated_status"),
        *_required(BigInteger, "time_s"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_inbox_area", "inbox", ["area"])
    op.create_index("ix_findings_area", "findings", ["area"])
    op.create_index("ix_checks_device", "checks", ["device"])
