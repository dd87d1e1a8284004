"""The processes that use one store, and the locks that keep out those that must not."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from sqlalchemy import Connection, delete, func, insert, select

from central.store.database import Database, StoreError
from central.store.schema import meta
from phasewatch.errors import InputError

_JOBS_LOCK = 0x7068617366
_LOCK_WAIT_S = 3.0
"""The database needs a moment to notice that the lock's last holder was killed."""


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


class JobsLock:
    """On PostgreSQL, the right to be the one process that runs the jobs: an advisory lock, held by one connection."""

    def __init__(self, database: Database) -> None:
        self._database, self._stack = database, ExitStack()
        self._db: Connection | None = None

    def hold(self) -> None:
        """Take the lock, or make sure that it is still held. Raises `InputError` if another process has it."""
        if self._db is not None:
            with suppress(Exception):
                self._db.scalar(select(1))
                return
            self.close()  # the database has restarted
        db = self._stack.enter_context(self._database.read()).execution_options(isolation_level="AUTOCOMMIT")
        try:
            self._acquire(db)
        except BaseException as error:
            db.invalidate()
            self._stack.__exit__(type(error), error, error.__traceback__)  # turns a database's error into ours
            raise
        self._db = db

    def close(self) -> None:
        if self._db is not None:
            self._db.invalidate()  # in the pool, the connection would keep the lock
            self._db = None
        self._stack.close()

    def _acquire(self, db: Connection) -> None:
        # If this machine dies, the server notices within a minute, and not after the usual two hours.
        for name, value in (("idle", "30"), ("interval", "10"), ("count", "3")):
            db.execute(select(func.set_config(f"tcp_keepalives_{name}", value, False)))
        deadline = time.monotonic() + _LOCK_WAIT_S
        while not db.scalar(select(func.pg_try_advisory_lock(_JOBS_LOCK))):
            if time.monotonic() > deadline:
                raise InputError(
                    f"{self._database} is in use by another phasewatch serve. Only one process runs the jobs: "
                    "start the others with --ingest-only."
                )
            time.sleep(0.2)


@contextmanager
def registered(database: Database, process: str) -> Iterator[None]:
    """Enter a process in a PostgreSQL store, by which the store's other processes tell it from one on a copy."""
    with database.write() as db:
        db.execute(insert(meta), {"key": _key(process), "value": str(int(time.time()))})
    try:
        yield
    finally:
        with suppress(StoreError), database.write() as db:
            db.execute(delete(meta).where(meta.c.key == _key(process)))


def uses_another_store(database: Database, process: str) -> bool:
    """False while the store fails, since that cannot be told then. A SQLite store has only one process."""
    if database.is_sqlite or not process.isalnum():
        return True
    with suppress(StoreError), database.read() as db:
        return db.scalar(select(meta.c.value).where(meta.c.key == _key(process))) is None
    return False


def _key(process: str) -> str:
    return f"process {process}"
