"""The grid as a folder of tables."""

from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

import pandas as pd

from phasewatch.errors import InputError
from phasewatch.files.output import PathLike, write_used
from phasewatch.grid import Grid, Line, Load, Transformer


def read_grid(path: PathLike) -> Grid:
    def rows(name: str) -> list[dict[str, Any]]:
        text = dict.fromkeys(("bus", "from_bus", "to_bus", "name", "kind"), str)
        table = pd.read_csv(Path(path) / name, dtype=text, float_precision="round_trip")
        return [{str(k): v for k, v in row.items() if pd.notna(v)} for row in table.to_dict("records")]

    places = rows("buses.csv") if (Path(path) / "buses.csv").exists() else []
    return Grid(
        tuple(Transformer(**row) for row in rows("transformers.csv")),
        tuple(Line(**row) for row in rows("lines.csv")),
        tuple(Load(**row) for row in rows("loads.csv")),
        {row["bus"]: (row["x"], row["y"]) for row in places},
    )


def write_grid(grid: Grid, folder: PathLike) -> None:
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "buses.csv").unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}.") from error
    write_used([f.name for f in fields(Transformer)], 2, map(astuple, grid.transformers), folder / "transformers.csv")
    write_used([f.name for f in fields(Line)], 5, map(astuple, grid.lines), folder / "lines.csv")
    write_used([f.name for f in fields(Load)], 2, map(astuple, grid.loads), folder / "loads.csv")
    if grid.coordinates:
        write_used(("bus", "x", "y"), 3, ((bus, *xy) for bus, xy in grid.coordinates.items()), folder / "buses.csv")
