"""A grid from a folder or a model file, whose format its content shows."""

import json
import logging
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from phasewatch.errors import InputError
from phasewatch.files.grids.dgs import read_dgs_json, read_dgs_text
from phasewatch.files.grids.folder import read_folder
from phasewatch.files.grids.model import GridFile
from phasewatch.files.grids.pandapower import read_pandapower
from phasewatch.files.grids.pgm import read_pgm
from phasewatch.files.tables.source import (
    LEGACY,
    LEGACY_NOTE,
    MOST_MODEL_BYTES,
    PathLike,
    is_workbook,
    printable,
    read_bytes,
    to_utf8,
)
from phasewatch.grid.elements import Grid

log = logging.getLogger(__name__)


def read_grid(path: PathLike) -> Grid:
    """The grid, for use. What a model's import skipped or assumed is logged as warnings.

    A model's missing impedances are assumed, but a folder's are refused: there they are easy to fill in.
    """
    found = inspect_grid(path)
    if found.gaps and Path(path).is_dir():
        raise InputError(*found.gaps)
    for note in (*found.notes, *found.gaps):
        log.warning("%s: %s", Path(path).name, note)
    return found.grid


def inspect_grid(path: PathLike) -> GridFile:
    """The grid, with all that there is to say about its file."""
    if Path(path).is_dir():
        return read_folder(Path(path))
    data = read_bytes(path, MOST_MODEL_BYTES)
    data, encoding = (b"", "") if is_workbook(data) else to_utf8(data, path)
    found = _read_model(data.decode(), path)
    return replace(found, notes=(LEGACY_NOTE, *found.notes)) if encoding == LEGACY else found


def _read_model(text: str, path: PathLike) -> GridFile:
    if re.match(r"\s*\{", text):
        try:
            found = _read_json(json.loads(text), str(path))
        except json.JSONDecodeError as error:
            raise InputError(f"{path}, line {error.lineno}: is not valid JSON: {error.msg}.") from error
        except InputError:
            raise
        except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
            cause = printable(f"{type(error).__name__}: {error}"[:200])
            raise InputError(f"{path}: the model does not have the structure of its format ({cause}).") from error
        if found:
            return found
    elif re.search(r"^[ \t]*\$\$\w+ *;", text, re.MULTILINE):
        return read_dgs_text(text, str(path))
    raise InputError(
        f"{path}: is not a grid. Give a folder with transformers.csv, lines.csv and loads.csv, a DGS file, "
        "or the JSON of DGS, pandapower or power-grid-model."
    )


def _read_json(content: dict[str, Any], origin: str) -> GridFile | None:
    if content.get("_class") == "pandapowerNet" or {"bus", "line"} <= content.keys():
        return read_pandapower(content, origin)
    if content.keys() & {"ElmTerm", "General"}:
        return read_dgs_json(content, origin)
    if "node" in content or {"type", "data"} <= content.keys():
        return read_pgm(content, origin)
    return None
