"""A case as files: `grid/`, `devices.csv`, `voltages.csv.gz`, `truth.csv` and `faults.csv`."""

from collections.abc import Iterable
from pathlib import Path

from phasewatch import files
from phasewatch.errors import InputError
from simulator.case import Case, Fault

_PARTS = ("grid", "devices.csv", "voltages.csv.gz", "truth.csv")
_MARK = "faults.csv"


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder: {error.strerror}.") from error


def check_place(folder: Path, inputs: Iterable[Path]) -> None:
    """An earlier simulation may be replaced, and nothing else: not real readings, and not the input."""
    taken = [folder / part for part in _PARTS if (folder / part).exists()]
    read = {path.resolve() for path in inputs}
    if kept := [path for path in taken if path.resolve() in read or not (folder / _MARK).exists()]:
        raise InputError(f"{kept[0]} would be overwritten. Choose another folder for the output.")


def write_case(case: Case, folder: Path) -> None:
    volts = case.voltages.round(2)
    make_folder(folder)
    faults = [(f.kind, f.device, f"{f.time:%Y-%m-%dT%H:%M:%SZ}" if f.time else "", f.detail) for f in case.faults]
    files.write_table(Fault._fields, faults, folder / _MARK)
    if case.grid:
        files.write_grid(case.grid, folder / "grid")
    elif (folder / "grid").is_dir():
        _remove_grid(folder / "grid")
    files.write_devices(case.devices, folder / "devices.csv")
    files.write_voltages(volts, folder / "voltages.csv.gz")
    homes = [device.name for device in case.devices if device.kind == "hems"]
    truth = [(name, case.truth[name], case.true_areas[name]) for name in homes]
    width = 3 if len(case.scenario.grid.split()) > 1 else 2
    files.write_table(("device", "phase", "area")[:width], (row[:width] for row in truth), folder / "truth.csv")


def _remove_grid(folder: Path) -> None:
    """An earlier simulation's grid would not fit the new case. Any other file in its folder stays."""
    for table in ("transformers", "lines", "loads", "buses"):
        (folder / f"{table}.csv").unlink(missing_ok=True)
    if not any(folder.iterdir()):
        folder.rmdir()
