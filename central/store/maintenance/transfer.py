"""Copying a whole SQLite store into an empty PostgreSQL database, in one transaction."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from sqlalchemy import Connection, LargeBinary, Table, func, insert, select

from central.store.database import Database, existing_file, postgresql_url, sqlite_url
from central.store.processes import lock_folder
from central.store.schema import metadata
from central.store.versions import upgrade
from phasewatch.errors import InputError


def copy_store(folder: Path, url: str, report: Callable[[str, int], None]) -> None:
    """`report` gets each table's name and rows. The source stays, and may be deleted afterwards."""
    existing_file(folder)
    with (
        lock_folder(folder),
        closing(Database(sqlite_url(folder))) as source,
        closing(Database(postgresql_url(url))) as target,
        source.write() as old,
        target.write() as new,
    ):
        upgrade(old, str(source))
        upgrade(new, str(target))
        if any(_count(new, table) for table in metadata.sorted_tables):
            raise InputError(f"{target} already holds a store. Give an empty database.")
        for table in metadata.sorted_tables:
            _copy(old, new, table)
            report(table.name, _count(new, table))


def _copy(old: Connection, new: Connection, table: Table) -> None:
    large = table.name != "inbox" and any(isinstance(column.type, LargeBinary) for column in table.columns)
    for rows in old.execute(select(table)).mappings().partitions(16 if large else 1000):
        new.execute(insert(table), [dict(row) for row in rows])
    if "id" in table.columns:
        sequence = func.pg_get_serial_sequence(table.name, "id")
        new.execute(select(func.setval(sequence, func.coalesce(func.max(table.c.id), 0) + 1, False)))


def _count(db: Connection, table: Table) -> int:
    return db.execute(select(func.count()).select_from(table)).scalar_one()
