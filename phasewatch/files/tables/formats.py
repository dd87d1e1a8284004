"""Opening a table file, whose format its content shows."""

from phasewatch.files.tables.sheets import Sheet, TextSheet
from phasewatch.files.tables.source import PathLike, is_workbook, read_bytes


def open_sheets(path: PathLike, most: int, encoding: str | None = None, separator: str | None = None) -> list[Sheet]:
    data = read_bytes(path, most)
    if is_workbook(data):
        from phasewatch.files.tables.workbooks import open_workbook

        return open_workbook(data, path)
    if data.startswith(b"PAR1"):
        from phasewatch.files.tables.workbooks import ParquetSheet

        return [ParquetSheet(data, path)]
    return [TextSheet(data, path, encoding, separator)]
