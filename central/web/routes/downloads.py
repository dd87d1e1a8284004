"""Answers that a browser saves as a file."""

from collections.abc import Sequence
from typing import Any, Literal

from fastapi import Response

from phasewatch.files import table_bytes
from phasewatch.files.tables.output import Rows

FileFormat = Literal["csv", "xlsx"]
TableFormat = Literal["json", FileFormat]

_MEDIA_TYPES = {
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "geojson": "application/geo+json",
}


def also_as(*formats: str) -> dict[int | str, dict[str, Any]]:
    """Declares a route's further formats in the schema."""
    return {200: {"content": {_MEDIA_TYPES[format]: {} for format in formats}}}


def download(name: str, format: str, content: bytes) -> Response:
    return Response(
        content, 200, {"Content-Disposition": f'attachment; filename="{name}.{format}"'}, _MEDIA_TYPES[format]
    )


def table_download(name: str, format: FileFormat, columns: Sequence[str], rows: Rows) -> Response:
    return download(name, format, table_bytes(columns, rows, format))
