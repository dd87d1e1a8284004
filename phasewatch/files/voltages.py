"""Voltage files."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from phasewatch.devices import Device
from phasewatch.files.output import PathLike
from phasewatch.frames import infer_slot, timed, to_readings


@dataclass(frozen=True)
class VoltageOptions:
    timezone: str | None = None
    slot_s: int | None = None


@dataclass(frozen=True)
class Voltages:
    frame: pd.DataFrame
    """The clean form: ascending slot starts in UTC, and a float32 column in V per channel."""
    slot_s: int
    report: str
    """What was understood, for the user to check."""


def read_voltages(
    paths: PathLike | Iterable[PathLike], devices: Sequence[Device], options: VoltageOptions | None = None
) -> Voltages:
    options = options or VoltageOptions()
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    table = pd.concat([timed(pd.read_csv(path, engine="pyarrow")) for path in listed])
    names = {device.name for device in devices}
    table = table[[column for column in table.columns if column in names or column[:-3] in names]]
    slot_s = options.slot_s or infer_slot(table)
    readings = to_readings(table, slot_s)
    index = pd.to_datetime(readings.slots * slot_s, unit="s", utc=True).rename("time")
    frame = pd.DataFrame(readings.volts, index, list(readings.channels))
    return Voltages(frame, slot_s, f"{frame.shape[1]} channels, {len(frame)} slots of {slot_s} s")
