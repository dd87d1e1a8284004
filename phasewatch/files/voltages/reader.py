"""Voltage files of any layout, read into the clean form.

A silent misread is the worst outcome. So every guess is reported, every dropped reading is counted under its reason,
and what the data cannot settle is an error that names the flag which does.
"""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from phasewatch.errors import InputError
from phasewatch.files.tables.formats import open_sheets
from phasewatch.files.tables.sheets import SUFFIXES, Sheet
from phasewatch.files.tables.source import MOST_VOLTAGE_BYTES, PathLike, Progress, quiet, quoted, some
from phasewatch.files.tables.words import key
from phasewatch.files.voltages.headers import NoTableError, UnlistedError
from phasewatch.files.voltages.labels import Names
from phasewatch.files.voltages.options import VoltageOptions
from phasewatch.files.voltages.report import Report
from phasewatch.files.voltages.series import Table
from phasewatch.files.voltages.slots import to_frame
from phasewatch.files.voltages.times import find_zone, settle_order
from phasewatch.files.voltages.values import scale_advice
from phasewatch.model.devices import Device, channel_names
from phasewatch.model.readings import POSSIBLE_V, possible

MOST_FILES = 200_000


@dataclass(frozen=True)
class Voltages:
    frame: pd.DataFrame
    """The clean form: ascending slot starts in UTC, and a float32 column in V per channel that has a reading."""
    slot_s: int
    report: Report
    """What was understood; print it."""


def read_voltages(
    source: PathLike | Iterable[PathLike] | pd.DataFrame,
    devices: Sequence[Device],
    options: VoltageOptions | None = None,
    progress: Progress = quiet,
) -> Voltages:
    """Read the listed devices' voltages from files, from the tables in folders, or from a DataFrame."""
    options, report = options or VoltageOptions(), Report()
    zone = find_zone(options.timezone) if options.timezone else None
    names = Names(devices)
    if isinstance(source, pd.DataFrame):
        from phasewatch.files.tables.workbooks import frame_sheet

        tables = [Table(frame_sheet(source), Path(), names, options, report, progress)]
        origin = tables[0].origin
    else:
        given = [Path(source)] if isinstance(source, str | os.PathLike) else list(map(Path, source))
        tables, origin = _tables(given, names, options, report, progress), some(map(str, given), 3)
    report.say("Read", some((table.origin for table in tables), 3))

    orders = _date_orders(tables, options.date_order)
    series = (one for table, order in zip(tables, orders, strict=True) for one in table.series(order, zone))
    frame, slot_s = to_frame(series, devices, options.slot_s, report, progress)
    _judge(frame, devices, origin, report)
    return Voltages(frame, slot_s, report)


def _tables(
    given: Sequence[Path], names: Names, options: VoltageOptions, report: Report, progress: Progress
) -> list[Table]:
    tables: list[Table] = []
    passed: list[NoTableError] = []
    for path in given:
        first_table, first_passed = len(tables), len(passed)
        for file in _files(path, report):
            for sheet in _sheets(file, options, report):
                try:
                    tables.append(Table(sheet, file, names, options, report, progress))
                except NoTableError as error:
                    passed.append(error.with_traceback(None))
        # A folder or a workbook may hold other things too, but what the user names must hold some meter's readings.
        if not tables[first_table:] and not any(isinstance(e, UnlistedError) for e in passed[first_passed:]):
            raise InputError(
                *list(map(str, passed[first_passed:])) or [f"{path}: holds no CSV, xlsx or Parquet table."]
            )
    if not tables:
        raise InputError(*list(map(str, passed)) or ["No voltage file is given."])
    for problem in passed:
        report.say("Ignored", str(problem))
    return tables


def _files(path: Path, report: Report) -> list[Path]:
    if not path.is_dir():
        return [path]
    found = []
    for file in path.rglob("*"):
        if file.is_file() and not any(
            part.startswith((".", "~$", "__MACOSX")) for part in file.relative_to(path).parts
        ):
            found.append(file)
        if len(found) > MOST_FILES:
            raise InputError(f"{path}: holds more than the limit of {MOST_FILES:,} files.")
    if others := sorted(file.name for file in found if file.suffix.lower() not in SUFFIXES):
        report.say("Ignored", f"files {some(others)}")
    return sorted(file for file in found if file.suffix.lower() in SUFFIXES)


def _sheets(path: Path, options: VoltageOptions, report: Report) -> Iterator[Sheet]:
    sheets = open_sheets(path, MOST_VOLTAGE_BYTES, options.encoding, options.separator)
    if options.sheet and any(sheet.form == "xlsx" for sheet in sheets):
        chosen = [sheet for sheet in sheets if key(sheet.name) == key(options.sheet)]
        if not chosen:
            raise InputError(
                f"{path}: has no sheet {quoted(options.sheet)}, but {some(quoted(s.name) for s in sheets)}."
            )
        yield from chosen
        return
    for sheet in sheets:
        if sheet.hidden:
            report.say("Ignored", f"{sheet.origin}: is hidden.")
        else:
            yield sheet


def _date_orders(tables: Sequence[Table], given: str | None) -> list[str]:
    """Each table's order: by its own dates, else by those of all tables together, as with a file per day."""
    orders = [given or settle_order([table.stamps]) for table in tables]
    common = None if all(orders) else settle_order([table.stamps for table in tables])
    settled = []
    for table, order in zip(tables, orders, strict=True):
        if not (order := order or common):
            raise InputError(
                f"{table.first_open_date()} may have the day or the month first, and the other dates do not settle it. "
                "Give --date-order dmy or --date-order mdy."
            )
        settled.append(order)
    return settled


def _judge(frame: pd.DataFrame, devices: Sequence[Device], origin: str, report: Report) -> None:
    """Sum the result up, and refuse one that holds no voltage."""
    if frame.empty:
        raise InputError(f"{origin}: holds no reading of a listed device.", *str(report).splitlines())
    volts = frame.to_numpy()
    filled, good = np.isfinite(volts).sum(axis=0), possible(volts).sum(axis=0)
    limits = f"between {POSSIBLE_V[0]:g} and {POSSIBLE_V[1]:g} V"
    if not good.any():
        raise InputError(f"{origin}: no reading is {limits}. {scale_advice(volts.astype(float))}")

    columns = set(frame.columns)
    absent = [d.name for d in devices if columns.isdisjoint((d.name, *channel_names(d.name, 3)))]
    matched = f"{len(devices) - len(absent):,} of {len(devices):,} matched"
    report.say("Devices", matched + (f"; no readings of {some(absent)}" if absent else ""))
    span = f"{frame.index[0]:%Y-%m-%d %H:%M} to {frame.index[-1]:%Y-%m-%d %H:%M} UTC"
    report.say("Readings", f"{filled.sum():,} in {len(columns):,} channels, {span}")
    if impossible := (filled - good).sum():
        report.say("Readings", f"{impossible:,} of them are not {limits}, and will not count")
    if (dead := good == 0).any():
        advice = scale_advice(volts[:, dead].astype(float))
        report.say("Note", f"no reading of {some(frame.columns[dead])} is {limits}. {advice}")
