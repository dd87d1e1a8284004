"""One table of an export, taken apart into a series per device and channel."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from phasewatch.arrays import FloatArray, IntArray
from phasewatch.errors import InputError
from phasewatch.files.tables.sheets import Body, Distinct, Sheet, clean
from phasewatch.files.tables.source import Progress, quoted, some
from phasewatch.files.voltages.headers import Head, read_head
from phasewatch.files.voltages.labels import UNITS_V, Label, Names
from phasewatch.files.voltages.layouts import Layout, find_layout
from phasewatch.files.voltages.options import VoltageOptions
from phasewatch.files.voltages.report import Report
from phasewatch.files.voltages.slots import Series
from phasewatch.files.voltages.stamps import DAY_MS
from phasewatch.files.voltages.times import Stamps, localise, unfold
from phasewatch.files.voltages.values import guess_unit, read_numbers
from phasewatch.model.readings import VoltArray

_MOST_UNTIMED_SHARE = 0.1


@dataclass(frozen=True)
class _Group:
    """Rows with the same keys, in file order, and what each voltage column holds in them."""

    rows: IntArray
    channels: list[tuple[Label, VoltArray]]


class Table:
    """Reading has two steps, because the order of day and month may only show in another file."""

    def __init__(
        self, sheet: Sheet, path: Path, names: Names, options: VoltageOptions, report: Report, progress: Progress
    ) -> None:
        self.origin, self._options, self._report = sheet.origin, options, report
        head = read_head(sheet, options.header_line)
        body = sheet.body(head.first_line, head.width, progress)
        progress(f"{self.origin}: sorting {len(body.lines):,} rows")
        layout = find_layout(head, body, names, (sheet.name, path.name, path.parent.name), options)
        self._time, self._lines = layout.time, body.lines
        self._dates = Distinct.of(body.columns[layout.time.date])
        self._clocks = None if layout.time.clock is None else Distinct.of(body.columns[layout.time.clock])
        if self._clocks and self._dates.filled_count() < self._clocks.filled_count() / 2:  # Only a day's first row.
            self._dates = self._dates.filled_down()
        self.stamps = Stamps.read(self._dates, self._clocks, lambda text: progress(f"{self.origin}: {text}"))
        if layout.time.zone is not None:
            self.stamps = self.stamps.with_offsets(Distinct.of(body.columns[layout.time.zone]))
        if self._clocks and (options.stamps == "end" if options.stamps else layout.time.ends):
            self.stamps = self.stamps.with_late_midnights()
        self._check_later_headers(head, body)
        self._check_later_titles(body, layout, names)
        self._groups = self._read_volts(body, layout)

        self._say("Layout", f"{layout.name}; {sheet.form}")
        if layout.name != "wide":
            self._say("Layout", f"voltages from {some(quoted(layout.header[k]) for k in layout.values)}")
        if unused := layout.unused():
            self._say("Ignored", f"columns {some(quoted(layout.header[k]) for k in unused)}")
        for note in body.notes:
            report.say("Note", f"{self.origin}: {note}")

    def _say(self, topic: str, fact: str) -> None:
        self._report.say(topic, fact, self.origin)

    def _place(self, row: int) -> str:
        return f"{self.origin}, line {self._lines[row]}"

    def _stamp(self, row: int) -> str:
        columns = filter(None, (self._dates, self._clocks))
        return quoted(" ".join(column.texts[column.codes[row]].as_py() for column in columns))

    def first_open_date(self) -> str:
        """The place and text of the first stamp that depends on the order of day and month."""
        days = np.nan_to_num(self.stamps.days)
        row = int((days != days[:, :1]).any(axis=1)[self.stamps.codes].argmax())
        return f"{self._place(row)}: {self._stamp(row)}"

    def _check_later_headers(self, head: Head, body: Body) -> None:
        """Files joined end to end repeat the header. If it changes, the columns below it mean something else."""
        column = self._time.date
        headers = [row + [""] * (head.width - len(row)) for row in head.above if row[column:] and row[column]]
        untimed = np.flatnonzero(np.isnan(self.stamps.clock_ms)[self.stamps.codes])
        titles = {row[column] for row in headers}
        for row in untimed[np.isin(self._dates.texts.take(self._dates.codes[untimed]).to_pylist(), list(titles))]:
            cells = [clean(str(values[row].as_py() or "")) for values in body.columns]
            if cells not in headers and not cells[0].startswith("#"):
                raise InputError(f"{self._place(row)}: another table begins here; put it in a file of its own.")

    def _check_later_titles(self, body: Body, layout: Layout, names: Names) -> None:
        """One meter's table, joined to another's, would lend its name to that one's readings."""
        devices = {label.device for label in layout.values.values()}
        if layout.name == "wide" or devices == {None}:
            return
        for row in np.flatnonzero(np.isnan(self.stamps.clock_ms)[self.stamps.codes]).tolist():
            cells = [text for values in body.columns[:10] if isinstance(text := values[row].as_py(), str)]
            if others := sorted(names.in_title(" ; ".join(cells)).keys() - devices):
                raise InputError(
                    f"{self._place(row)}: a table of {quoted(others[0])} begins here; put it in a file of its own."
                )

    def _read_volts(self, body: Body, layout: Layout) -> list[_Group]:
        numbers = read_numbers([body.columns[k] for k in layout.values], self._options.decimal)
        timed = ~np.isnan(self.stamps.clock_ms)[self.stamps.codes]
        found: list[tuple[IntArray, list[tuple[Label, int]]]] = []
        for rows, row_label in _row_groups(layout, len(body.lines)):
            found.append((rows, []))
            for k, (column, label) in enumerate(layout.values.items()):
                label |= row_label
                if reason := label.refusal or (None if label.device else "device not in the devices file"):
                    texts = " ".join(key.distinct.cells[key.distinct.codes[rows[0]]] for key in layout.keys)
                    count = np.isfinite(numbers.values[k, rows]).sum()
                    self._report.drop(reason, count, f"{self._place(rows[0])}, {quoted(texts.strip())}")
                    continue
                found[-1][1].append((label, k))
                if len(bad := rows[numbers.garbled[k, rows] & timed[rows]]):
                    text = quoted(str(body.columns[column][bad[0]]))
                    self._report.drop("not a number", len(bad), f"{self._place(bad[0])}, {text}")

        bare = [numbers.values[k, rows] for rows, columns in found for label, k in columns if not label.unit]
        guess, units = guess_unit(bare), set()
        del bare

        def volts(label: Label, k: int, rows: IntArray) -> VoltArray:
            scale: FloatArray | float = UNITS_V[label.unit or guess]
            if given := self._options.volts_per_unit:
                scale, unit = given, f"{self._options.unit}, as given"
            elif np.isfinite(behind := numbers.unit_v[k, rows]).any():
                scale, unit = np.where(np.isnan(behind), scale, behind), "as written behind the values"
            else:
                unit = f"{label.unit}, as stated" if label.unit else f"{guess}, by the values' size"
            units.add(unit.replace("pu,", f"pu of {UNITS_V['pu']:g} V,"))
            with np.errstate(over="ignore"):
                return np.asarray(numbers.values[k, rows] * scale, np.float32)

        groups = [_Group(rows, [(x, volts(x, k, rows)) for x, k in columns]) for rows, columns in found if columns]
        for unit in sorted(units):
            self._say("Unit", unit + ("; decimal comma" if numbers.decimal == "," else ""))
        return groups

    def series(self, order: str, zone: tzinfo | None) -> Iterator[Series]:
        stamps, options = self.stamps, self._options
        wall = stamps.wall_ms(order)
        offsets = stamps.offset_ms
        local = np.isnan(offsets) & ~np.isnan(wall)
        late_midnight = (stamps.clock_ms == DAY_MS).any()
        ends = options.stamps == "end" if options.stamps else self._time.ends or bool(late_midnight)
        earlier, later = wall - offsets, wall - offsets
        if not local.any():
            meaning = "the stamps carry their offset"
        elif self._time.offset_ms is not None or zone is None:
            earlier[local] = later[local] = wall[local] - (self._time.offset_ms or 0)
            meaning = "taken as UTC, for the stamps have no offset; --timezone changes that"
            if self._time.offset_ms is not None:
                meaning = f"UTC{self._time.offset_ms / 3.6e6:+g}, as the header says"
        else:
            earlier[local], later[local] = localise(wall[local], zone)
            if ends and (skipped := local & np.isnan(earlier)).any():  # Winter's last interval ends at 02:00.
                earlier[skipped] = later[skipped] = localise(wall[skipped] - 1, zone)[0] + 1
            meaning = f"local time in {zone}"
        self._say("Time", meaning)
        if len(stamps.open_dates()):
            self._say("Time", f"dates in the order {order}")
        if ends:
            self._say("Time", "a stamp ends its interval; --stamps changes that")

        assumed = bool(local.any()) and zone is None and self._time.offset_ms is None
        self._check_readable(wall)
        for group in self._groups:
            codes = stamps.codes[group.rows].astype(np.int64)
            instants = unfold(earlier, later, codes)
            lost = np.isnan(instants)
            for label, volts in group.channels:
                filled = np.isfinite(volts)
                if (filled & lost).any():
                    self._drop_untimed(group.rows[filled & lost], wall, earlier, zone)
                keep = filled & ~lost
                times = instants if keep.all() else instants[keep]
                yield Series(label.device or "", label.channel, times, volts[keep], self.origin, ends, assumed)

    def _check_readable(self, wall: FloatArray) -> None:
        """A few rows without a time are totals or slips. Many mean that the column is misunderstood."""
        filled = np.zeros(len(self._lines), bool)
        for group in self._groups:
            for _, volts in group.channels:
                filled[group.rows] |= np.isfinite(volts)
        bad = np.flatnonzero(filled & np.isnan(wall)[self.stamps.codes])
        if len(bad) > max(5, _MOST_UNTIMED_SHARE * filled.sum()):
            order = f" in the order {self._options.date_order}" if self._options.date_order else ""
            raise InputError(
                f"{self._place(bad[0])}: {self._stamp(bad[0])} is not a date and time{order}, "
                f"and {len(bad) - 1:,} more rows have none."
            )

    def _drop_untimed(self, rows: IntArray, wall: FloatArray, earlier: FloatArray, zone: tzinfo | None) -> None:
        reasons = (
            "no readable time",
            f"a time that clocks in {zone} skip; is that the file's zone?",
            "in the hour that autumn repeats, and the order of rows does not tell in which pass",
        )
        causes = np.isfinite(wall[self.stamps.codes[rows]]).astype(int) + np.isfinite(earlier[self.stamps.codes[rows]])
        for cause, reason in enumerate(reasons):
            if len(hit := rows[causes == cause]):
                self._report.drop(reason, len(hit), f"{self._place(hit[0])}, {self._stamp(hit[0])}")


def _row_groups(layout: Layout, count: int) -> Iterator[tuple[IntArray, Label]]:
    """The rows whose keys mean the same, and that meaning."""
    groups = np.zeros(count, np.int64)
    for key in layout.keys:
        meanings: dict[Label, int] = {}
        codes = np.array([meanings.setdefault(label, len(meanings)) for label in key.labels])
        groups = pd.factorize(groups * len(meanings) + codes[key.distinct.codes])[0]
    order = np.argsort(groups.astype(np.min_scalar_type(groups.max())), kind="stable")
    parts: Sequence[IntArray] = np.split(order, np.cumsum(np.bincount(groups))[:-1])
    for rows in parts:
        label = Label()
        for key in layout.keys:
            label |= key.labels[key.distinct.codes[rows[0]]]
        yield rows, label
