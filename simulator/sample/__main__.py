"""Makes the tutorial's export, and prints its true phases and faults. Run it with `python -m simulator.sample`."""

import gzip
from collections.abc import Iterator

import pandas as pd

from simulator.case import Case
from simulator.faults import inject
from simulator.physics.timeline import Timeline
from simulator.sample import EXPORT
from simulator.varied import rural_scenario

_SEED, _HOMES, _DAYS = 1, 15, 14
_FAULTS = ("miswired:box03", "reconnected:hems002@2025-03-11T10:00", "frozen:hems011@2025-03-14T06:00")
_TITLE = "SIMULATED voltages for the phasewatch tutorial. No real meter or customer is in this file."


def _meter_number(device: str) -> str:
    """As in a utility's export, the name does not say what kind of meter it is.

    >>> _meter_number("box03"), _meter_number("hems000")
    ('70004', '41001')
    """
    first = 70001 if device.startswith("box") else 41001
    return str(first + int(device[-2:]))


def _rows(voltages: pd.DataFrame) -> Iterator[list[str]]:
    """A row per channel and day, and a column per quarter of an hour, as meter data systems write them."""
    ends = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(15, 24 * 60 + 1, 15)]
    yield [_TITLE]
    yield ["Meter", "Channel", "Unit", "Date", *ends]
    for name in voltages.columns:
        device, _, channel = name.partition(":")
        for day, volts in voltages[name].groupby(pd.DatetimeIndex(voltages.index).date):
            yield [_meter_number(device), channel or "L1", "V", str(day), *(f"{value:.1f}" for value in volts)]


def main() -> None:
    scenario = rural_scenario(_SEED, Timeline(days=_DAYS), _HOMES)
    case = inject(Case.of(scenario).as_built(seed=_SEED), _FAULTS, _SEED)
    text = "".join(";".join(row) + "\n" for row in _rows(case.voltages))
    EXPORT.write_bytes(gzip.compress(text.encode(), mtime=0))
    for device, phase in case.truth.items():
        print(_meter_number(device), phase)
    for fault in case.faults:
        print(_meter_number(fault.device), fault.kind, fault.detail)


if __name__ == "__main__":
    main()
