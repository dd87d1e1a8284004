"""The devices file."""

from collections.abc import Iterable

import pandas as pd

from phasewatch.devices import Device
from phasewatch.files.output import PathLike, write_used


def read_devices(source: PathLike | pd.DataFrame) -> tuple[Device, ...]:
    framed = isinstance(source, pd.DataFrame)
    table = source if isinstance(source, pd.DataFrame) else pd.read_csv(source, dtype=str, keep_default_na=False)
    return tuple(
        Device(
            row["device"],
            row["kind"],
            row.get("bus") or None,
            row.get("area") or None,
            row.get("zone") or None,
            row.get("anchor", "").lower() in ("1", "true", "yes"),
            row.get("recorded_phase") or None,
            f"{'devices' if framed else source}, line {line}",
        )
        for line, row in enumerate(table.fillna("").astype(str).to_dict("records"), start=2)
    )


def write_devices(devices: Iterable[Device], path: PathLike) -> None:
    """Columns that no device uses are left out."""
    rows = [(d.name, d.kind, d.bus, d.area, d.zone, "true" if d.anchor else None, d.recorded_phase) for d in devices]
    write_used(("device", "kind", "bus", "area", "zone", "anchor", "recorded_phase"), 2, rows, path)
