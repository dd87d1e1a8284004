"""Where a device's readings wait until central has them.

A batch's id is a digest of its content. So no restart, reinstall or second gateway can give one id to two batches, and
a late acknowledgement can only ever delete what central has really stored.
"""

import hashlib
from collections import deque
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple, Protocol

from phasewatch.wire import VoltageBatch

Row = Sequence[float | None]
"""A value per channel, in V; None (or NaN) where missing."""


def make_batch(start: datetime, step_s: int, rows: Sequence[Row]) -> VoltageBatch:
    batch = VoltageBatch.model_validate({"start": start, "step": step_s, "volts": rows})
    return batch.model_copy(update={"id": hashlib.blake2b(batch.encode(), digest_size=12).hexdigest()})


class Reading(NamedTuple):
    start_s: int
    """Unix time."""
    step_s: int
    volts: tuple[float | None, ...]


class Outbox(Protocol):
    """One device's queue, as the publisher sees it."""

    def oldest(self) -> VoltageBatch | None:
        """The next batch to send. It stays in the outbox."""

    def settle(self, batch: VoltageBatch, error: str | None) -> None:
        """Central has answered for a batch that `oldest` gave: it is stored or, with `error`, refused."""


class MemoryOutbox:
    """An outbox for readings that have another home, such as a file that is being replayed."""

    def __init__(self, batch_rows: int = 960) -> None:
        self._batch_rows = batch_rows
        self._batches: deque[VoltageBatch] = deque()
        self.backlog = 0
        """Rows that wait. `stored` and `refused` count the rows that central has answered for."""
        self.stored = 0
        self.refused = 0
        self.error: str | None = None
        """Why central last refused a batch."""

    def add(self, start: datetime, step_s: int, rows: Sequence[Row]) -> None:
        """Queue adjacent rows, of which the first begins at `start`."""
        for first in range(0, len(rows), self._batch_rows):
            begins = start + timedelta(seconds=first * step_s)
            self._batches.append(make_batch(begins, step_s, rows[first : first + self._batch_rows]))
        self.backlog += len(rows)

    def oldest(self) -> VoltageBatch | None:
        return self._batches[0] if self._batches else None

    def settle(self, batch: VoltageBatch, error: str | None) -> None:
        self._batches.remove(batch)
        self.backlog -= len(batch.volts)
        if error is None:
            self.stored += len(batch.volts)
        else:
            self.refused += len(batch.volts)
            self.error = error
