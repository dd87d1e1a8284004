"""Between pandas tables and the library's own types."""

from collections.abc import Iterable
from dataclasses import astuple

import numpy as np
import pandas as pd

from phasewatch.arrays import FloatArray, IntArray
from phasewatch.errors import InputError
from phasewatch.readings import Readings
from phasewatch.results import COLUMNS, Estimate
from phasewatch.settings import DAY_S
from phasewatch.signals import possible

DEFAULT_SLOT_S = 900


def timed(voltages: pd.DataFrame) -> pd.DataFrame:
    """The table with its times, from the index or a `time` column, as an index in UTC."""
    if "time" in voltages.columns:
        voltages = voltages.set_index("time")
    if pd.api.types.is_numeric_dtype(voltages.index) and len(voltages):
        raise InputError('The voltages need their times, as the index or as a column "time".')
    try:
        index = pd.DatetimeIndex(pd.to_datetime(voltages.index, utc=True, format="ISO8601"))
    except ValueError as error:
        raise InputError(f"The voltages' times cannot be read: {str(error).splitlines()[0]}") from error
    if index.hasnans:
        raise InputError(f"Row {int(index.isna().argmax())} of the voltages has no time.")
    return voltages.set_axis(index)


def epoch_seconds(voltages: pd.DataFrame) -> IntArray:
    return pd.DatetimeIndex(voltages.index).tz_convert(None).as_unit("s").to_numpy().astype(np.int64)


def infer_slot(voltages: pd.DataFrame) -> int:
    """The usual time between rows in s, as the nearest length that divides a day."""
    gaps: FloatArray = np.diff(np.unique(epoch_seconds(voltages))).astype(np.float64)
    if not len(gaps):
        return DEFAULT_SLOT_S
    lengths = np.flatnonzero(DAY_S % np.arange(1, DAY_S + 1) == 0) + 1
    return int(lengths[np.abs(np.log(lengths / float(np.median(gaps)))).argmin()])


def to_readings(voltages: pd.DataFrame, slot_s: int) -> Readings:
    """Put a timed table on the time grid. Rows that share a slot are averaged; empty columns are left out."""
    if len(twice := voltages.columns[voltages.columns.duplicated()]):
        raise InputError(f'The voltages have two columns "{twice[0]}".')
    try:
        volts = voltages.to_numpy(dtype=np.float32, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"The voltages must be numbers: {error}") from error
    slots = epoch_seconds(voltages) // slot_s
    if (np.diff(slots) <= 0).any():
        # An impossible value spoils no mean, and is kept for the report only where a slot has nothing else.
        means = pd.DataFrame(np.where(possible(volts), volts, np.nan), dtype=np.float64).groupby(slots).mean()
        volts = means.fillna(pd.DataFrame(volts).groupby(slots).max()).to_numpy(dtype=np.float32)
        slots = means.index.to_numpy()
    filled = ~np.isnan(volts).all(axis=0)
    return Readings(tuple(map(str, voltages.columns[filled])), slots, np.ascontiguousarray(volts[:, filled]))


def to_table(estimates: Iterable[Estimate]) -> pd.DataFrame:
    table = pd.DataFrame([astuple(estimate) for estimate in estimates], columns=list(COLUMNS))
    return table.astype({"probability": float, "samples": int})
