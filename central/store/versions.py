"""Bringing a store to this version's schema, and refusing one that it cannot use."""

import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, func, select

from central.store.database import Database, upsert
from central.store.schema import meta
from phasewatch.errors import InputError
from phasewatch.settings import format_duration

_UPGRADE_LOCK = 0x7068617365


def prepare(database: Database, slot_s: int) -> str:
    """Create or upgrade the store, and check its slot length. Returns its id, which names it to the broker."""
    with database.write() as db:
        upgrade(db, str(database))
        first = {"slot_s": str(slot_s), "id": secrets.token_hex(4)}
        db.execute(upsert(db, meta), [{"key": key, "value": value} for key, value in first.items()])
        stored: dict[str, str] = {row.key: row.value for row in db.execute(select(meta))}
    if int(stored["slot_s"]) != slot_s:
        own = format_duration(int(stored["slot_s"]))
        raise InputError(
            f"{database} holds slots of {own}, not {format_duration(slot_s)}: use --slot {own}, or another store."
        )
    return stored["id"]


def upgrade(db: Connection, name: str) -> None:
    if db.dialect.name == "postgresql":
        db.execute(select(func.pg_advisory_xact_lock(_UPGRADE_LOCK)))  # processes may start together
    config = Config(attributes={"connection": db})
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    if (found := MigrationContext.configure(db).get_current_revision()) not in {None, *known}:
        raise InputError(
            f"{name} has schema {found}, from a newer phasewatch; this one knows up to {max(known)}. Upgrade it."
        )
    command.upgrade(config, "head")


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Keep other commands out of a data folder. SQLite's lock works on every system and dies with its process."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = sqlite3.connect(folder / "lock", timeout=1, isolation_level=None, check_same_thread=False)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"{folder} cannot be used as the data folder: {error}.") from error
    with closing(lock):
        try:
            lock.executescript("PRAGMA journal_mode=OFF; BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise InputError(f"{folder} is in use by another phasewatch serve.") from error
            raise InputError(f"{folder} cannot be used as the data folder: {error}.") from error
        yield
