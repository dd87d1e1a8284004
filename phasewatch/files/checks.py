"""A file of phases that were checked on site, as a crew hands it in or as central exports it."""

import re
from datetime import date, datetime
from typing import NamedTuple

from phasewatch.errors import InputError
from phasewatch.files.devices import read_phase
from phasewatch.files.tables.records import Record, Schema, read_records
from phasewatch.files.tables.source import PathLike, quoted
from phasewatch.files.tables.words import terms

_SCHEMA = Schema(
    {
        "device": terms("device", "identifier"),
        "phase": "checked_phase",
        "time": "date datum",
        "inspector": "checked_by",
        "note": "notes comment",
    },
    required=("device", "phase"),
    keeps_others=True,
)
_DAY_FIRST = re.compile(r"(\d\d?)\.(\d\d?)\.(\d{4})")


class ListedCheck(NamedTuple):
    origin: str
    """The file and the line."""
    device: str
    phase: str
    time: date | None
    """A day, or a `datetime` with or without a zone."""
    inspector: str
    note: str


def read_checks(path: PathLike) -> list[ListedCheck]:
    """A row without a phase is a visit that is still to be made, and is left out."""
    problems: list[str] = []
    checks = []
    for record in read_records(path, _SCHEMA, problems):
        if phase := read_phase(record, "phase"):
            device, texts = record.name("device", required=True), (record.text("inspector"), record.text("note"))
            checks.append(ListedCheck(record.origin, device, phase, _time(record), *texts))
    if problems or not checks:
        raise InputError(*problems or [f"{path}: lists no check."])
    return checks


def parse_time(text: str) -> date:
    """ISO 8601, or a day such as 31.01.2026. A workbook stores a day as its midnight, so that means the day too.

    >>> parse_time("31.1.2026"), parse_time("2026-01-31 00:00")
    (datetime.date(2026, 1, 31), datetime.date(2026, 1, 31))
    """
    if found := _DAY_FIRST.match(text):
        text = f"{found[3]}-{found[2]:0>2}-{found[1]:0>2}{text[found.end() :]}"
    time = datetime.fromisoformat(text)
    return time.date() if time.tzinfo is None and time.time() == datetime.min.time() else time


def _time(record: Record) -> date | None:
    text = record.text("time")
    try:
        return parse_time(text) if text else None
    except ValueError:
        record.complain(f"{quoted(text)} is no date. Write it like 2026-01-31, 31.01.2026 or 2026-01-31 14:30.")
        return None
