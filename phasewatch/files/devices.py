"""The devices file."""

import re
from collections.abc import Iterable

import pandas as pd

from phasewatch.errors import InputError
from phasewatch.files.tables.numbers import MISSING
from phasewatch.files.tables.output import write_used
from phasewatch.files.tables.records import Record, Schema, read_records
from phasewatch.files.tables.source import PathLike, quoted
from phasewatch.files.tables.words import DEVICE_HEADERS, key
from phasewatch.model.devices import CHANNELS, Device, Kind

_SCHEMA = Schema(
    {
        "device": DEVICE_HEADERS,
        "kind": "type device_type meter_type art typ gerätetyp geräteart role",
        "bus": "bus_id bus_name node terminal knoten netzknoten busbar sammelschiene anschlusspunkt",
        "area": "bereich netzgebiet gebiet",
        "zone": "",
        "anchor": "is_anchor anker",
        "recorded_phase": "phase dokumentierte_phase",
    },
    required=("device", "kind"),
)
_KINDS: dict[Kind, str] = {
    "box": "box measurement_box reference referenz messbox",
    "hems": "hems consumer home verbraucher haushalt",
}
_TRUTH = {True: "true yes y 1 x ja j wahr anchor", False: "false no n 0 nein falsch"}


def read_devices(source: PathLike | pd.DataFrame) -> tuple[Device, ...]:
    problems: list[str] = []
    devices: dict[str, Device] = {}
    for record in read_records(source, _SCHEMA, problems):
        kind = record.choice("kind", _KINDS)
        device = Device(
            record.name("device", required=True),
            kind or "hems",
            _place(record, "bus"),
            _place(record, "area"),
            _place(record, "zone"),
            bool(record.choice("anchor", _TRUTH, default=False)),
            _recorded_phase(record),
            record.origin,
        )
        if device.anchor and kind == "hems":
            record.complain(f"{quoted(device.name)} is a hems, and only a box can be the anchor.")
        if device.name[-3:] in (f":{channel}" for channel in CHANNELS):
            record.complain(f"{quoted(device.name)} names a channel; list the device once, without {device.name[-3:]}.")
        if device.name and (first := devices.setdefault(device.name, device)) is not device:
            record.complain(f"{quoted(device.name)} is already listed, on {first.origin.rpartition(', ')[2]}.")
    if problems or not devices:
        origin = "the table" if isinstance(source, pd.DataFrame) else source
        raise InputError(*problems or [f"{origin}: lists no device."])
    return tuple(devices.values())


def _place(record: Record, column: str) -> str | None:
    """What a failed look-up leaves in a cell is no place. NA may be one."""
    name = record.name(column)
    return None if name.lower() in MISSING - {"na"} else name


def _recorded_phase(record: Record) -> str | None:
    """A, L1, 1 and R are the same phase, and three in a row are an order."""
    text = record.text("recorded_phase")
    if text.lower() in MISSING or key(text) == "unbekannt":
        return None
    letters = re.sub(r"phase|l", "", key(text.removesuffix(".0"))).translate(str.maketrans("abc123rst", "ABC" * 3))
    if letters in ("A", "B", "C") or sorted(letters) == ["A", "B", "C"]:
        return letters
    record.complain(f"recorded_phase must be A, B, C or an order such as BCA, not {quoted(text)}.")
    return None


def write_devices(devices: Iterable[Device], path: PathLike) -> None:
    """Columns that no device uses are left out."""
    rows = [(d.name, d.kind, d.bus, d.area, d.zone, "true" if d.anchor else None, d.recorded_phase) for d in devices]
    write_used(list(_SCHEMA.names), 2, rows, path)
