"""Where a sheet's table begins, and which of its columns hold the time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from phasewatch.errors import InputError, did_you_mean
from phasewatch.files.tables.numbers import parse_number
from phasewatch.files.tables.sheets import MOST_COLUMNS, Row, Sheet
from phasewatch.files.tables.source import printable, quoted
from phasewatch.files.tables.words import key, keys, split_words
from phasewatch.files.voltages.labels import Names, describe
from phasewatch.files.voltages.options import VoltageOptions
from phasewatch.files.voltages.stamps import parse_clock, parse_offset, parse_stamp

_MOST_HEAD_ROWS, _MOST_HEAD_CELLS = 200, 200_000
_MOST_HEADER_ROWS = 4
_EDGE = 30
_TIME = re.compile(
    r"time|date|zeit|datum|stamp|epoch|unix|utc|lastchanged|lastupdated|interval|period|^(ts|t|dt|tag|day)$"
)
_START = re.compile(r"\b(from|von|ab)\b|start|begin")
_END = re.compile(r"\b(to|bis|until|stop|(interval|period)?end(e|ing|time|date|zeit|datum)?|\w+(ll|e|s)ende)\b")
_BOOKKEEPING = re.compile(r"receiv|creat|insert|import|export|upload|install|modif|empfang|erstell|eingang")
_ZONE = re.compile(r"zone|offset|^tz$")
_QUERY_RANGE = ("_start", "_stop")  # InfluxDB repeats the range of the query in every row.
_UNIT_CELLS = keys("v mv kv pu a w kw kwh kva kvar hz volt unit units einheit")


class NoTableError(InputError):
    """A sheet holds no readings at all. Beside sheets that do, it is left out with a note."""


class UnlistedError(NoTableError):
    """A sheet holds readings, but of no listed device."""


@dataclass(frozen=True)
class Head:
    origin: str
    above: list[list[str]]
    """The rows before the data: titles, then the header."""
    sample: list[list[str]]
    """The first rows of data."""
    first_line: int

    @property
    def width(self) -> int:
        return max(map(len, self.above[-_MOST_HEADER_ROWS:]))

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.sample if column < len(row) and row[column]]

    def headers(self, names: Names) -> list[list[str]]:
        """The ways to read the header: its last row alone, and joined with more and more rows above it."""
        ways: list[list[str]] = []
        joined = [""] * self.width
        for row in reversed(self.above[-_MOST_HEADER_ROWS:]):
            if ways and any(parse_stamp(cell) for cell in row[:_EDGE] if not names.whole(cell)):
                break  # A title, such as the period of the export.
            cells = row + [""] * (self.width - len(row))
            for k in range(1, self.width):  # A merged cell names a device once, above all its channels.
                if ways and not cells[k] and names.whole(cells[k - 1]):
                    cells[k] = cells[k - 1]
            units = sum(key(cell) in _UNIT_CELLS for cell in row) > sum(map(bool, row[1:])) / 2
            if units and not joined[-1] and row is not self.above[0] and not {"B", "C"} <= set(row):
                joined = [f"[{cell.strip('[]()')}]" if cell else "" for cell in cells]
            else:
                joined = [f"{upper} {lower}".strip() for upper, lower in zip(cells, joined, strict=True)]
                ways.append(joined)
        return ways or [joined]


@dataclass(frozen=True)
class TimeColumns:
    date: int
    clock: int | None
    zone: int | None
    """A column of offsets, such as +01:00 or MESZ."""
    ends: bool
    """The header says that a stamp ends its interval."""
    offset_ms: int | None
    """The header says that stamps are UTC, or a fixed time from it."""

    @property
    def columns(self) -> tuple[int | None, ...]:
        return self.date, self.clock, self.zone


def read_head(sheet: Sheet, header_line: int | None) -> Head:
    rows: list[Row] = []
    for row in sheet.rows():
        if len(row[1]) > MOST_COLUMNS:
            raise InputError(f"{sheet.origin}, line {row[0]}: has more than the limit of {MOST_COLUMNS:,} columns.")
        if row[0] >= (header_line or 0):
            rows.append(row)
        if len(rows) > max(10, min(_MOST_HEAD_ROWS, _MOST_HEAD_CELLS // len(row[1]))):
            break
    if len(rows) < 2:
        raise NoTableError(f"{sheet.origin}: {'has no rows under its header' if rows else 'is empty'}.")
    cells = [row for _, row in rows]
    first = 1 if header_line else _first_data_row(cells)
    if any(sum(":" in c and bool(parse_clock(c) or parse_stamp(c)) for c in row[:20]) > 12 for row in cells[:10]):
        raise NoTableError(f"{sheet.origin}: has its times across the columns; they must run down the rows.")
    if first is None:
        line, last = rows[min(len(rows) - 1, 5)]
        raise NoTableError(
            f"{sheet.origin}: no row holds both a date and a number; line {line} begins with {quoted(last[0])}. "
            "Times must look like 2026-01-05 14:30 or 05.01.2026 14:30. See also --separator and --header-line."
        )
    if first == 0:
        raise InputError(f"{sheet.origin}, line {rows[0][0]}: the readings begin without a header above them.")
    return Head(sheet.origin, cells[:first], cells[first:], rows[first][0])


def _first_data_row(rows: Sequence[list[str]]) -> int | None:
    """Data has a stamp beside a number, and unlike a title it has stamps below that one too."""

    def stamped(k: int, column: int) -> bool:
        return column < len(rows[k]) and parse_stamp(rows[k][column]) is not None

    def is_title(k: int, column: int) -> bool:
        wider = [n for n in range(k + 1, min(k + 10, len(rows))) if len(rows[n]) > len(rows[k])]
        return any(_is_header(rows[n], ()) and not stamped(n, column) for n in wider)

    without_number = None
    for k, row in enumerate(rows):
        headed = k > 0 and _is_header(rows[k - 1], row)
        for column in (c for c in _outer(len(row)) if stamped(k, c) and not is_title(k, c)):
            if k + 1 < len(rows) and not stamped(k + 1, column) and (not headed or _is_header(rows[k + 1], ())):
                continue
            if any(parse_number(cell) for c, cell in enumerate(row) if c != column):
                while k and (stamped(k - 1, column) or (k > 1 and _is_damaged(rows[k - 1], row, rows[k - 2]))):
                    k -= 1
                return k
            if headed:
                without_number = without_number or k
    return without_number


def _is_header(row: Sequence[str], data: Sequence[str]) -> bool:
    """Whether a row has a word for time, and no fewer cells than a row of data."""
    return len(row) >= len(data) and any(_TIME.search(key(cell)) for cell in row[:_EDGE])


def _is_damaged(row: Sequence[str], data: Sequence[str], above: Sequence[str]) -> bool:
    """Whether a row without a stamp is data all the same, and no part of the header."""
    numbers = [cell for cell in row[1:_EDGE] if (number := parse_number(cell)) and not number[1]]
    return bool(numbers) and _is_header(above, data) and not _is_header(row, ())


def _outer(width: int) -> list[int]:
    """Keys stand at the left of a table, or at its very right."""
    return sorted({*range(min(width, _EDGE)), width - 1})


def given_column(header: Sequence[str], role: str, options: VoltageOptions, origin: str) -> int | None:
    """The column that `--column ROLE=NAME` names."""
    if (name := options.columns.get(role)) is None:
        return None
    for spell in (str, key):
        if found := [k for k, cell in enumerate(header) if spell(cell) == spell(name)]:
            return found[0]
    if name.isdecimal() and 1 <= int(name) <= len(header):
        return int(name) - 1
    hint = printable(did_you_mean(name, header))
    raise NoTableError(f"{origin}: has no column {quoted(name)} for --column {role}.{hint}")


def find_time(head: Head, header: Sequence[str], options: VoltageOptions) -> TimeColumns:
    """Of several time columns the best has an offset, starts its interval, and is not about the record itself."""
    dates, clocks = {}, {}
    for k in _outer(len(header)):
        name, cells = key(header[k]), head.cells(k)[:20]
        spaced = " ".join(split_words(header[k]))
        named = bool(_TIME.search(name) or _START.search(spaced) or _END.search(spaced))
        stamps = [stamp for cell in cells if (stamp := parse_stamp(cell)) and not (":" in cell and parse_clock(cell))]
        bare = all(re.fullmatch(r"[\d.,e+]+", cell.lower()) and cell.count(".") < 2 for cell in cells)
        rank = (bool(_BOOKKEEPING.search(name)) or header[k] in _QUERY_RANGE, not named, bool(_END.search(spaced)))
        if len(stamps) > len(cells) / 2 and (named or not bare or (k == 0 and not describe(header[k]).voltage)):
            timed = any(stamp.clock.ms for stamp in stamps)
            aware = stamps[0].clock.offset_ms is not None or "utc" in name
            dates[k] = (rank, not aware, not timed)
        elif sum(bool(parse_clock(cell)) for cell in cells) > len(cells) / 2 and (named or ":" in cells[0]):
            clocks[k] = (bare, len(set(cells)) == 1 and "interval" in name, rank)
    date = given_column(header, "time", options, head.origin)
    if date is None and not dates:
        raise NoTableError(f"{head.origin}: no column holds dates; name it with --column time=NAME.")
    if date is None:
        date = min(dates, key=lambda k: (dates[k][0][0], dates[k][2] and not clocks, dates[k]))
    clock = given_column(header, "clock", options, head.origin)
    if clock is None and clocks and not any(s.clock.ms for cell in head.cells(date) if (s := parse_stamp(cell))):
        clock = min(clocks, key=lambda k: (clocks[k], abs(k - date - 0.5)))
        if clocks[clock][0] and not re.search(r"time|zeit", key(header[clock])):
            clock = None
    title = header[date if clock is None else clock]
    stated = re.search(r"(utc|gmt)( ?[+-][\d:]+)?", title.lower())
    spaced = " ".join(split_words(title))
    ends = bool(_END.search(spaced)) and not _START.search(spaced)
    zones = (k for k in _outer(len(header)) if _ZONE.search(key(header[k])) and head.cells(k))
    zone = next((k for k in zones if parse_offset(head.cells(k)[0].lower()) is not None), None)
    return TimeColumns(date, clock, zone, ends, parse_offset(stated[0]) if stated else None)
