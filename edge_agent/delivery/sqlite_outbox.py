"""The outbox on disk: an SQLite file for each device, shared by the thread that fills it and the one that drains it.

- A reading is synced to the disk once, when it is added. Deletions are not synced: losing one only repeats a batch.
- It holds `capacity` readings. That is a count and not an age, so no jump of the clock can empty it.
- A refused reading gets one more chance, after central has accepted another: the cause may have been cured.
- `user_version` is the format. Every later release must read the earlier ones.
"""

import json
import logging
import sqlite3
import threading
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from edge_agent.delivery.outbox import Reading, Row, make_batch
from phasewatch.broker import user_of
from phasewatch.errors import InputError
from phasewatch.settings import DAY_S
from phasewatch.wire import VoltageBatch

log = logging.getLogger(__name__)

VERSION = 1
BATCH_ROWS = 96
_WRITE_AGAIN_S = 10.0

_SCHEMA = f"""
BEGIN;
CREATE TABLE readings (
    start_s INTEGER PRIMARY KEY,
    step_s INTEGER NOT NULL,
    volts TEXT NOT NULL,
    state TEXT NOT NULL DEFAULT 'waiting' CHECK (state IN ('waiting', 'refused', 'again'))
);
CREATE TABLE totals (dropped INTEGER NOT NULL, newest_s INTEGER);
INSERT INTO totals VALUES (0, NULL);
PRAGMA user_version = {VERSION};
COMMIT;
"""


class OutboxBusyError(InputError):
    """Another process has the outbox."""


class Counts(NamedTuple):
    backlog: int
    oldest_s: int | None
    refused: int
    dropped: int


def outbox_path(folder: Path, device: str) -> Path:
    return folder / f"{user_of(device)}.outbox"


class DiskOutbox:
    def __init__(self, path: Path, capacity: int) -> None:
        self._path, self._capacity = path, capacity
        self._lock = threading.Lock()
        self._paused_until = 0.0
        self.problem: str | None = None
        """Central's last refusal or the loss of a damaged file, until a batch is stored."""
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._db = self._open()
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise OutboxBusyError(f"{path} is in use: another agent is running.") from error
            raise InputError(f"{path} cannot be opened: {error}.") from error
        except sqlite3.DatabaseError:
            # Nobody is there to repair it, and the coming readings matter more than the damaged ones.
            aside = path.replace(path.with_name(f"{path.name}.damaged-{time.time_ns()}"))
            self.problem = f"The outbox was damaged. It is kept as {aside.name}, and a new one was begun."
            self._db = self._open()
        except OSError as error:
            raise InputError(f"The data folder {path.parent} cannot be made: {error.strerror}.") from error
        self.newest_s: int | None = self._db.execute("SELECT newest_s FROM totals").fetchone()[0]
        """The start of the reading that was added last."""

    def _open(self) -> sqlite3.Connection:
        db = sqlite3.connect(self._path, timeout=0.5, check_same_thread=False)
        try:
            db.execute("PRAGMA locking_mode = EXCLUSIVE")  # This keeps a second agent out.
            version = db.execute("PRAGMA user_version").fetchone()[0]
            if version > VERSION:
                raise InputError(f"{self._path} has format {version}, from a newer phasewatch: upgrade this one.")
            db.executescript("PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 100; BEGIN IMMEDIATE; COMMIT;")
            if version == 0:
                db.executescript(_SCHEMA)
            garbled = db.execute("SELECT 1 FROM readings WHERE NOT json_valid(volts)").fetchone()
            if garbled or db.execute("PRAGMA quick_check").fetchone()[0] != "ok":
                raise sqlite3.DatabaseError
        except BaseException:
            db.close()
            raise
        return db

    def add(self, readings: Sequence[Reading]) -> None:
        """Store readings durably, or raise `sqlite3.OperationalError` and store none."""
        rows = [(start_s, step_s, json.dumps(volts)) for start_s, step_s, volts in readings]
        with self._lock:
            self._db.execute("PRAGMA synchronous = FULL")
            with self._db:
                self._db.executemany("INSERT OR REPLACE INTO readings (start_s, step_s, volts) VALUES (?, ?, ?)", rows)
                dropped = self._db.execute(
                    "DELETE FROM readings WHERE start_s <= "
                    "(SELECT start_s FROM readings ORDER BY start_s DESC LIMIT 1 OFFSET ?)",
                    (self._capacity,),
                ).rowcount
                self._db.execute("UPDATE totals SET dropped = dropped + ?, newest_s = ?", (dropped, rows[-1][0]))
            self.newest_s = rows[-1][0]

    def oldest(self) -> VoltageBatch | None:
        """The oldest readings that share a step and a number of channels, with nulls in their gaps.

        They span less than a day. Central refuses a batch for good if its last row is over a day ahead, and such a
        row, from a clock that was wrong, must not take sound readings with it.
        """
        if time.monotonic() < self._paused_until:
            return None
        with self._lock:
            found = self._db.execute(
                "SELECT start_s, step_s, volts FROM readings WHERE state != 'refused' ORDER BY start_s LIMIT ?",
                (BATCH_ROWS,),
            ).fetchall()
        if not found:
            return None
        first_s, first_step_s, _ = found[0]
        rows: list[Row] = []
        for start_s, step_s, text in found:
            volts, place = json.loads(text), (start_s - first_s) // first_step_s
            too_far = place >= BATCH_ROWS or start_s - first_s >= DAY_S
            if rows and (too_far or step_s != first_step_s or len(volts) != len(rows[0])):
                break
            rows += [[None] * len(volts)] * (place - len(rows)) + [volts]
        return make_batch(datetime.fromtimestamp(first_s, UTC), first_step_s, rows)

    def settle(self, batch: VoltageBatch, error: str | None) -> None:
        first_s = int(batch.start.timestamp())
        # The values must match too, because a reading that was replaced while its batch was in flight was not sent.
        sent = [(first_s + k * batch.step, json.dumps(row)) for k, row in enumerate(batch.volts)]
        these = "start_s = ? AND volts = ?"
        try:
            with self._lock:
                self._db.execute("PRAGMA synchronous = NORMAL")
                with self._db:
                    if error is None:
                        self._db.executemany(f"DELETE FROM readings WHERE {these}", sent)
                        self._db.execute("UPDATE readings SET state = 'again' WHERE state = 'refused'")
                    else:
                        gone = self._db.executemany(f"DELETE FROM readings WHERE {these} AND state = 'again'", sent)
                        self._db.execute("UPDATE totals SET dropped = dropped + ?", (gone.rowcount,))
                        self._db.executemany(f"UPDATE readings SET state = 'refused' WHERE {these}", sent)
        except sqlite3.OperationalError as failure:
            log.error("%s cannot be written: %s. Its oldest batch will be sent again.", self._path, failure)
            self._paused_until = time.monotonic() + _WRITE_AGAIN_S
        self.problem = None if error is None else f"Central refuses readings: {error!r}"

    def counts(self) -> Counts:
        with self._lock:
            return Counts(
                *self._db.execute("SELECT count(*), min(start_s) FROM readings WHERE state != 'refused'").fetchone(),
                *self._db.execute("SELECT count(*) FROM readings WHERE state = 'refused'").fetchone(),
                *self._db.execute("SELECT dropped FROM totals").fetchone(),
            )

    def close(self) -> None:
        with self._lock:
            self._db.close()
