"""Between pandas tables and the library's own types."""

from collections.abc import Iterable
from dataclasses import astuple

import numpy as np
import pandas as pd

from phasewatch.model.readings import Readings, possible
from phasewatch.model.results import COLUMNS, Estimate


def to_readings(voltages: pd.DataFrame, slot_s: int) -> Readings:
    """Put the clean form on the time grid. Rows that share a slot are averaged; empty columns are left out."""
    volts = voltages.to_numpy(dtype=np.float32)
    slots = pd.DatetimeIndex(voltages.index).tz_convert(None).as_unit("s").to_numpy().astype(np.int64) // slot_s
    if (np.diff(slots) <= 0).any():
        # An impossible value spoils no mean, and is kept for the report only where a slot has nothing else.
        means = pd.DataFrame(np.where(possible(volts), volts, np.nan), dtype=np.float64).groupby(slots).mean()
        volts = means.fillna(pd.DataFrame(volts).groupby(slots).max()).to_numpy(dtype=np.float32)
        slots = means.index.to_numpy()
    filled = ~np.isnan(volts).all(axis=0)
    return Readings(tuple(map(str, voltages.columns[filled])), slots, np.ascontiguousarray(volts[:, filled]))


def to_table(estimates: Iterable[Estimate]) -> pd.DataFrame:
    table = pd.DataFrame([astuple(estimate) for estimate in estimates], columns=list(COLUMNS))
    return table.astype({"probability": float, "samples": int, "next_check": "Int64", "check_settles": "Int64"})
