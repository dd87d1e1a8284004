"""Estimates from readings that are all at hand."""

from os import PathLike

import numpy as np
import pandas as pd

from phasewatch.areas import Area, plan_areas
from phasewatch.devices import channel_names
from phasewatch.errors import InputError
from phasewatch.frames import infer_slot, timed, to_readings, to_table
from phasewatch.readings import Readings
from phasewatch.results import Outcome
from phasewatch.settings import Settings, parse_duration
from phasewatch.signals import possible
from phasewatch.tracker import Tracker


def identify(
    voltages: pd.DataFrame,
    devices: pd.DataFrame | str | PathLike[str],
    grid: str | PathLike[str] | None = None,
    method: str = "auto",
    *,
    slot: str | None = None,
    window: str = "30d",
    zones: int | None = None,
) -> pd.DataFrame:
    """Each device's phase, as a table with the columns of the result file.

    Args:
        voltages: in V, a column per channel (`box00:L1`, `hems000`), NaN where missing. The times are the index or a
            column `time`; without a zone they are UTC.
        devices: the devices file, or a table with its columns.
        grid: a grid folder or model file.
        method: `auto`, `s0-j1`, or `s1-j1` to `s4-j3`.
        slot: the length of a slot, such as `15min`; by default the usual time between rows.
        window: how much of the newest data counts.
        zones: the zones per area; by default the silhouette chooses.

    Raises:
        InputError: with every problem found in the input.
    """
    from phasewatch.files import read_devices, read_grid

    voltages, listed = timed(voltages), read_devices(devices)
    settings = Settings(method, parse_duration(slot) if slot else infer_slot(voltages), parse_duration(window))
    areas = plan_areas(listed, None if grid is None else read_grid(grid), zones)
    names = {name for device in listed for count in (1, 3) for name in channel_names(device.name, count)}
    known = voltages.loc[:, [str(column) in names for column in voltages.columns]]
    if known.columns.empty:
        raise InputError("No column of the voltages names a listed device, like hems000 or box00:L1.")
    readings = to_readings(known, settings.slot_s)
    rows = {row.device: row for area in areas.values() for row in estimate_area(area, settings, readings).estimates}
    return to_table(rows[device.name] for device in listed)


def estimate_area(area: Area, settings: Settings, readings: Readings) -> Outcome:
    """One area's outcome, for the window that ends at its clock."""
    return Tracker(area, settings, readings.channels).advance(readings, window_stop(area, readings))


def window_stop(area: Area, readings: Readings) -> int:
    """The slot after the area's clock. Only a possible voltage shows that a device has reached a slot."""
    newest = {}
    for device in area.devices:
        columns = readings.columns(channel_names(device.name, 1) + channel_names(device.name, 3))
        if len(filled := np.flatnonzero(possible(readings.volts[:, columns[columns >= 0]]).any(axis=1))):
            newest[device.name] = int(readings.slots[filled[-1]])
    clock = area.clock(newest)
    return 0 if clock is None else clock + 1
