"""Publishing results as retained messages, always from what the store holds.

After an hourly run a device's result goes out if it made a point in the history; after a refresh, all of the area's
do. Every new connection publishes everything. That covers a broker that forgot, and a crash after a commit.
"""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import asdict
from itertools import islice

from central.catalog import Catalog, Files
from central.loop import Loop
from central.metrics import Metrics
from central.mqtt.client import Link
from central.store import Database
from central.store.database import moment
from central.store.results import areas
from central.store.results.ledger import Ledger
from phasewatch import wire

_WINDOW = 200
"""Results wait until the link has less than this to send, so that no acknowledgement waits behind many of them."""


class Publisher:
    def __init__(self, files: Files, database: Database, link: Link, metrics: Metrics) -> None:
        self._files, self._database, self._link, self._metrics = files, database, link, metrics
        self._connection = 0
        self._catalog: Catalog | None = None
        self._ran: deque[str] = deque()
        self._due: dict[str, None] = {}
        self._published: dict[str, int] = {}
        """Area -> its version when it was last published."""
        self._unsent: Iterator[tuple[str, bytes]] = iter(())
        self.loop = Loop("Publishing results", self._step, pause_s=0.02)

    def ran(self, area: str) -> None:
        self._ran.append(area)

    def _step(self) -> None:
        while self._ran:
            self._due[self._ran.popleft()] = None
        if self._link.error:
            return
        if self._connection != (connection := self._link.connections):
            self._connection, self._catalog, self._published, self._unsent = connection, None, {}, iter(())
        if self._catalog is not (catalog := self._files.catalog):
            self._catalog = catalog
            self._due |= dict.fromkeys(catalog.areas)
            # An empty retained message deletes the result at an address that its device has left.
            self._unsent = iter(
                [*self._unsent, *((wire.topic(*old, "phase"), b"") for old in self._files.former_addresses)]
            )
        if self._link.backlog < _WINDOW:
            if messages := list(islice(self._unsent, _WINDOW)):
                self._link.send(messages, retain=True)
                self._metrics.published.inc(len(messages))
            elif self._due:
                area = next(iter(self._due))
                self._unsent = iter(self._changed_results(area, catalog))
                del self._due[area]
                self.loop.wake()

    def _changed_results(self, area: str, catalog: Catalog) -> list[tuple[str, bytes]]:
        since = self._published.get(area, -1)
        with self._database.read() as db:
            row = areas.row(db, area)
            if area not in catalog.areas or row is None or row.time_s is None or row.version == since:
                return []
            # In this order: if a job commits in between, its results are at worst sent twice.
            marks, estimates = Ledger.load(db, area).marks, areas.load_estimates(db, area)
        self._published[area] = row.version
        holds_for = moment(min(row.time_s, int(time.time())))
        return [
            (wire.topic(area, one.device, "phase"), wire.PhaseReport(**asdict(one), time=holds_for).encode())
            for one in estimates
            if catalog.area_of.get(one.device) is catalog.areas[area]
            and (row.thorough or one.device not in marks or marks[one.device].version > since)
        ]
