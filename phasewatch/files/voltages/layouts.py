"""Which cells of a table are which device's voltages.

One scheme covers all layouts. A reading's label is its column's joined with its row's: in a wide table the columns
say everything, in a long one the rows, and with a row per meter and time each says a part.
"""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from phasewatch.errors import InputError
from phasewatch.files.tables.numbers import MISSING, parse_number
from phasewatch.files.tables.sheets import Body, Distinct
from phasewatch.files.tables.source import quoted
from phasewatch.files.tables.words import DEVICE_HEADERS, key, keys
from phasewatch.files.voltages.headers import Head, NoTableError, TimeColumns, UnlistedError, find_time, given_column
from phasewatch.files.voltages.labels import OTHER_QUANTITY, Label, Names, describe, describe_all, in_context, unit_of
from phasewatch.files.voltages.options import VoltageOptions
from phasewatch.files.voltages.stamps import parse_stamp
from phasewatch.model.devices import CHANNELS

_DEVICE = keys(DEVICE_HEADERS)
_CHANNEL = keys("channel channel_id ch phase phase_id kanal leiter aussenleiter")
_QUANTITY = keys(
    "quantity measurand measurement metric field parameter variable register obis obis_code obis_kennzahl reading_type "
    "statistic aggregation größe messgröße messart kennzahl"
)
_UNIT = keys("unit units uom unit_of_measurement einheit masseinheit")
_STATUS = keys("status quality flag validity qualität güte")
_INVALID = keys("invalid bad error estimated substituted interpolated ungültig gestört fehler ersatzwert geschätzt")
_VALUE = keys("value values val state reading mean avg average wert messwert mittelwert")
_MOST_KEY_COLUMNS, _MOST_KINDS = 60, 500


@dataclass(frozen=True)
class Key:
    """A column that labels the rows, with a label for each of its distinct texts."""

    column: int
    distinct: Distinct
    labels: list[Label]


@dataclass(frozen=True)
class Layout:
    name: str
    header: list[str]
    time: TimeColumns
    values: dict[int, Label]
    keys: list[Key]
    """The devices' column is the first."""

    def unused(self) -> list[int]:
        used = {*self.time.columns, *self.values, *(found.column for found in self.keys)}
        return [k for k, cell in enumerate(self.header) if cell and k not in used]


def find_layout(head: Head, body: Body, names: Names, titles: Sequence[str], options: VoltageOptions) -> Layout:
    """The header has as few rows as tell its channels apart. `titles` may name a lone device."""
    distinct = cache(lambda k: Distinct.of(body.columns[k]))
    layouts, errors = [], []
    for header in head.headers(names):
        try:
            layouts.append(_Reader(head, header, distinct, names, options).layout(titles))
        except NoTableError as error:
            errors.append(error)
            continue
        values = layouts[-1].values
        if len({(label.device, label.channel) for label in values.values()}) == len(values):
            return layouts[-1]
    if not layouts:
        raise errors[0]
    return layouts[0]


class _Reader:
    def __init__(
        self, head: Head, header: list[str], distinct: Callable[[int], Distinct], names: Names, options: VoltageOptions
    ) -> None:
        self.head, self.header, self.distinct, self.names = head, header, distinct, names
        self.time = find_time(head, header, options)
        self.given = {role: given_column(header, role, options, head.origin) for role in options.columns}
        self.free = [k for k in range(len(header)) if k not in self.time.columns]

    def layout(self, titles: Sequence[str]) -> Layout:
        named = [k for k in self.free if key(self.header[k]) in _DEVICE]
        plainly_wide = any(self.names.whole(self.header[k]) for k in self.free)
        if (given := self.given.get("device")) is not None:
            named, plainly_wide = [given], False
        devices = None if plainly_wide else self._device_key(named)
        if not devices and not self.given.keys() - {"time", "clock"}:
            texts = [self.header[k] for k in self.free]
            labels = zip(self.free, in_context(texts, list(map(self.names.read, texts))), strict=True)
            if wide := _prefer_means({k: label for k, label in labels if label.device and not label.refusal}):
                self._check_one_time(wide)
                return Layout("wide", self.header, self.time, wide, [])
        if not devices and given is None:
            devices = self._device_key([k for k in self.free[:_MOST_KEY_COLUMNS] if not self._holds_values(k)])
        lone, title = (None, "") if devices else self._lone_device(titles, named)

        taken = devices.column if devices else None
        others = [found for k in self.free[:_MOST_KEY_COLUMNS] if k != taken and (found := self._qualifier(k))]
        row_keys = [devices, *others] if devices else others
        values = self._values([k for k in self.free if k not in {found.column for found in row_keys}])
        name = "a row per meter and time" if len(values) > 1 else "long"
        if lone:
            said = describe(title)
            if said.refusal and not said.voltage and not any(label.voltage for label in values.values()):
                raise NoTableError(f"{self.head.origin}: by its name or title, it holds no voltages.")
            # A file per channel says which, as in box7_L2.csv; a bare 2 may be the second part of an export.
            channel = said.channel if re.search(r"(?i)(?<![a-z])(l|phase.?)[123abc](?![a-z0-9])", title) else None
            values = {k: label | Label(lone, channel) for k, label in values.items()}
        return Layout(f"one meter, {lone}" if lone else name, self.header, self.time, values, row_keys)

    def _check_one_time(self, values: Collection[int]) -> None:
        """Historians give each channel a time column of its own. One of them serves for all only if they agree."""
        for k in set(range(min(values), max(values))).difference(values, self.time.columns):
            cells = self.head.cells(k)
            if cells and ":" in cells[0] and parse_stamp(cells[0]) and not describe(self.header[k]).refusal:
                if "time" in self.given or self.distinct(k).same_as(self.distinct(self.time.date)):
                    continue
                raise InputError(
                    f"{self.head.origin}: column {k + 1}, {quoted(self.header[k])}, has other times than column "
                    f"{self.time.date + 1}. Put channels with times of their own in separate files, or name the "
                    "column that holds for all with --column time=NAME."
                )

    def _holds_values(self, column: int) -> bool:
        name, label = key(self.header[column]), describe(self.header[column])
        if name in _CHANNEL:  # Its 1 or A is no device, but its box7:L1 names one.
            return all(len(cell) <= len("L1") or not self.names.read(cell).device for cell in self.head.cells(column))
        return name in _VALUE or label.voltage or label.channel is not None

    def _device_key(self, columns: Sequence[int]) -> Key | None:
        """The column that names the most listed devices."""
        found = {}
        for k in columns:
            cells = self.distinct(k).cells
            # A measured 3.2 is not channel 2 of the device "3".
            labels = [self.names.whole(c) or (Label() if _is_number(c) else self.names.read(c)) for c in cells]
            if count := len({label.device for label in labels} - {None}):
                found[count, -len(cells), -k] = Key(k, self.distinct(k), labels)
        if not found:
            return None
        best = found[max(found)]
        labels = [label if label.device else Label() for label in in_context(best.distinct.cells, best.labels)]
        # A device that is named only once, above rows that name none, stands in a merged cell.
        once = best.distinct.filled_count() < len(best.distinct.texts)
        return Key(best.column, best.distinct.filled_down() if once else best.distinct, labels)

    def _lone_device(self, titles: Sequence[str], named: Sequence[int]) -> tuple[str, str]:
        """For a table that names no device: the one in its title, sheet name or file name, and the rest of that."""
        if not any(len(self.distinct(k).cells) > 1 for k in named):
            for text in (*(" ; ".join(row[:10]) for row in self.head.above[:-1]), *titles):
                found = self.names.in_title(text)
                if (whole := self.names.whole(Path(text).stem)) and whole.device:
                    found = {whole.device: ""}
                if len(found) == 1:
                    device, rest = found.popitem()
                    return device, rest
        seen = self.distinct(named[0]).cells if named else [self.header[k] for k in self.free]
        raise UnlistedError(
            f"{self.head.origin}: names no device of the devices file; it has {_some(seen)}. "
            "If a column holds the devices, name it with --column device=NAME."
        )

    def _qualifier(self, column: int) -> Key | None:
        """The column as a key, if it tells rows apart by channel, quantity, unit or validity."""
        name, sample = key(self.header[column]), self.head.cells(column)
        is_unit = name in _UNIT or column == self.given.get("unit")
        is_channel = name in _CHANNEL or column == self.given.get("channel")
        known = is_unit or is_channel or name in _QUANTITY | _STATUS
        if not known and (self._holds_values(column) or column in self.given.values() or any(map(_is_number, sample))):
            return None
        distinct = self.distinct(column)
        if len(distinct.texts) > _MOST_KINDS:
            return None
        cells = ["" if cell.lower() in MISSING else cell for cell in distinct.cells]
        if is_unit:
            labels = [Label(unit=unit_of(c), refusal=OTHER_QUANTITY if c and not unit_of(c) else None) for c in cells]
        elif name in _STATUS:
            labels = [Label(refusal=f"marked {quoted(c)}" if key(c) in _INVALID else None) for c in cells]
        elif is_channel and set(cells) - {""} == {"0", "1", "2"}:
            labels = [Label(channel=int(cell) if cell else None) for cell in cells]
        else:
            labels = describe_all([re.sub(r"^([123])\.0$", r"\1", cell) for cell in cells])
            voltages = any(label.voltage for label in labels)
            if not (known or voltages or set(CHANNELS) <= {cell.upper() for cell in cells}):
                return None
            if not known and all(label.strange or not cell for label, cell in zip(labels, cells, strict=True)):
                return None
            if voltages or any(label.channel is not None for label in labels):  # Then the unknown rest is not.
                labels = [_unless_strange(label) if known else label for label in labels]
            elif not is_channel and not any(label.mean for label in labels):  # Such as InfluxDB's measurement "power".
                return None
        return Key(column, distinct, labels)

    def _values(self, columns: Sequence[int]) -> dict[int, Label]:
        labels = dict(zip(columns, describe_all([self.header[k] for k in columns]), strict=True))
        roles = {"voltage": None, **{channel: k for k, channel in enumerate(CHANNELS)}}
        if given := {k: roles[role] for role, k in self.given.items() if role in roles and k is not None}:
            return {k: Label(channel=channel, unit=describe(self.header[k]).unit) for k, channel in given.items()}
        usable = {k: label for k, label in labels.items() if not label.refusal}
        found = {k: x for k, x in usable.items() if x.voltage or (x.channel is not None and not x.strange)}
        found = found or {k: label for k, label in usable.items() if key(self.header[k]) in _VALUE}
        numeric = {k: label for k, label in usable.items() if any(map(_is_number, self.head.cells(k)))}
        found = _prefer_means(found or (numeric if len(numeric) == 1 else {}))
        # Some phases beside a voltage of unknown words: the naming of the phases is not understood.
        phases = {label.channel for label in found.values()} - {None}
        if not found or (0 < len(phases) < 3 and any(x.strange and x.channel is None for x in found.values())):
            seen = [self.header[k] + (f" ({x.refusal})" if x.refusal else "") for k, x in labels.items()]
            raise NoTableError(
                f"{self.head.origin}: it is not clear which columns are the voltages from phase to neutral, among "
                f"{_some(seen)}. Name one with --column voltage=NAME, or three with --column L1=NAME and so on."
            )
        return found


def _prefer_means(labels: dict[int, Label]) -> dict[int, Label]:
    """Of a channel's columns, keep those that are most plainly its mean voltage."""
    ranks = {k: (label.voltage, not label.strange, label.mean) for k, label in labels.items()}
    best = {(labels[k].device, labels[k].channel): ranks[k] for k in sorted(labels, key=ranks.__getitem__)}
    return {k: label for k, label in labels.items() if ranks[k] == best[label.device, label.channel]}


def _unless_strange(label: Label) -> Label:
    return label | Label(refusal=OTHER_QUANTITY) if label.strange and not label.voltage else label


def _is_number(text: str) -> bool:
    number = parse_number(text)
    return number is not None and (not number[1] or unit_of(number[1]) is not None)


def _some(texts: Sequence[str]) -> str:
    return ", ".join(map(quoted, texts[:6])) + (", ..." if len(texts) > 6 else "") or "no other column"
