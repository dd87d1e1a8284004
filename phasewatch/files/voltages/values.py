"""A table's voltage cells as volts.

A unit that the file states is believed. All other cells of a table share one unit: that in which most of them are a
mains voltage. So an impossible value has no vote, and one meter's wrong scale stays visible.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasewatch.arrays import BoolArray, FloatArray
from phasewatch.files.tables.numbers import MISSING, decimal_mark, parse_number
from phasewatch.files.tables.sheets import Distinct
from phasewatch.files.voltages.content import MOST_SPREAD
from phasewatch.files.voltages.labels.label import UNITS_V, unit_of
from phasewatch.model.readings import POSSIBLE_V

_RANGES = {unit: (POSSIBLE_V[0] / UNITS_V[unit], POSSIBLE_V[1] / UNITS_V[unit]) for unit in ("V", "mV", "kV")}
_RANGES["pu"] = (0.7, 1.3)
_SAMPLE = 200_000


@dataclass(frozen=True)
class Numbers:
    """Arrays of (columns, rows)."""

    values: FloatArray
    """NaN where a cell holds no number."""
    garbled: BoolArray
    """The cell holds something else than a number or a word for "missing"."""
    unit_v: FloatArray
    """The unit behind the number; NaN for none."""
    decimal: str = "."
    has_units: bool = False
    """Some cell has a unit behind its number."""


def read_numbers(columns: Sequence[pa.ChunkedArray], decimal: str | None) -> Numbers:
    shape = (len(columns), len(columns[0]))
    if len({column.type for column in columns}) > 1:
        typed = not any(pa.types.is_string(column.type) for column in columns)
        columns = [column.cast(pa.float64() if typed else pa.string(), safe=False) for column in columns]
    cells = pa.chunked_array([chunk for column in columns for chunk in column.chunks], columns[0].type)
    if plain := _plain_numbers(cells, decimal):
        values = plain[0].to_numpy().reshape(shape)
        return Numbers(values, np.isinf(values), np.broadcast_to(np.nan, shape), plain[1])

    distinct = Distinct.of(cells)
    decimal = decimal or decimal_mark(distinct.cells)
    fields = np.full((2, len(distinct.cells)), np.nan)
    for k, text in enumerate(distinct.cells):
        if (number := parse_number(text, decimal)) and (not number[1] or unit_of(number[1])):
            fields[:, k] = number[0], UNITS_V.get(unit_of(number[1]) or "", np.nan)
    garbled = np.isnan(fields[0]) & np.array([text.lower() not in MISSING for text in distinct.cells])
    codes = distinct.codes.reshape(shape)
    return Numbers(
        fields[0][codes], garbled[codes], fields[1][codes], decimal or ".", bool(np.isfinite(fields[1]).any())
    )


def _plain_numbers(cells: pa.ChunkedArray, decimal: str | None) -> tuple[pa.ChunkedArray, str] | None:
    """The quick way, for bare numbers that all have the same decimal mark."""
    if not pa.types.is_string(cells.type):
        return cells.cast(pa.float64(), safe=False), "."
    try:
        if decimal != ",":
            return cells.cast(pa.float64()), "."
    except pa.ArrowInvalid:
        pass
    if decimal == "." or pc.any(pc.match_substring(cells, ".")).as_py():
        return None
    try:
        return pc.replace_substring(cells, ",", ".").cast(pa.float64()), ","
    except pa.ArrowInvalid:
        return None


def guess_unit(series: Sequence[FloatArray]) -> str:
    stride = 1 + sum(map(len, series)) // _SAMPLE
    sample = np.concatenate([np.empty(0), *(values[::stride] for values in series)])
    votes = {unit: sample[(sample >= low) & (sample <= high)] for unit, (low, high) in _RANGES.items()}
    best = max(votes, key=lambda unit: len(votes[unit]))
    if best == "V":
        return best
    # Energies and currents also pass through the ranges of kV and pu, but do not crowd there as voltages do.
    # Each series is measured against its own level, since meters at 120 V and at 240 V may share a table.
    low, high = _RANGES[best]
    inside = [part for values in series if len(part := (v := values[::stride])[(v >= low) & (v <= high)])]
    lower, upper = np.quantile(np.concatenate([part / np.median(part) for part in inside]), [0.25, 0.75])
    return best if upper < MOST_SPREAD * lower else "V"


def scale_advice(volts: FloatArray) -> str:
    """What to do about readings of which none is a mains voltage."""
    volts = volts[np.isfinite(volts) & (volts > 0)]
    if not len(volts):
        return "All are zero or below."
    usual = float(np.median(volts))
    if 340 <= usual <= 460:
        return f"They are near {usual:g} V, as between two phases; voltages from phase to neutral are needed."
    return f"They come out near {usual:g} V; give the unit with --unit, such as mV, pu or 0.1V, or check --decimal."
