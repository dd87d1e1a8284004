"""Ingest and the hourly jobs as one object, which runs until its `with` block ends.

broker -> Link -> Ingest -> Writer -> inbox -> Scheduler -> job -> store -> Publisher -> Link -> broker
"""

import logging
import threading
from concurrent.futures import wait
from contextlib import ExitStack, closing
from typing import Self

from sqlalchemy import select

from central.catalog import Files
from central.config import Config
from central.ingest.device_status import StatusRecorder
from central.ingest.receive import Ingest
from central.ingest.writer import Writer
from central.jobs.executors import DaskExecutor, Executor, ProcessExecutor, ThreadExecutor
from central.jobs.scheduler import Scheduler, Unavailable
from central.loop import Loop
from central.metrics import Metrics
from central.mqtt.client import Link
from central.mqtt.handshake import Handshake
from central.mqtt.publisher import Publisher
from central.store import Database, StoreError, versions
from central.store.database import postgresql_url, sqlite_url
from central.store.schema import meta
from phasewatch import wire
from phasewatch.broker import BrokerSettings
from phasewatch.errors import InputError

log = logging.getLogger(__name__)

SHARE = "$share/phasewatch"


class Service:
    """Entering it raises `InputError` for what the operator must correct. A broker that is down is waited for."""

    broker_url: str

    def __init__(self, config: Config) -> None:
        self.config, self.metrics = config, Metrics()
        self.files = Files(config)
        secret = config.database
        self.database = Database(postgresql_url(secret.get_secret_value()) if secret else sqlite_url(config.data))
        self.stopping = threading.Event()
        self._scheduler: Scheduler | None = None

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._open(stack)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self.stopping.set()
        self._stack.close()

    def refresh(self, area: str | None = None) -> int:
        """Merge all that the broker has and estimate thoroughly, for one area or all. Returns how many, when done.

        Raises `Unavailable` with the cause if that fails, and `NotListed` for an unknown area.
        """
        names = list(self.files.catalog.areas) if area is None else [self.files.catalog.area(area).name]
        if self._scheduler is None:
            raise Unavailable("This process only ingests. Ask the one that runs the jobs.")
        self._link.catch_up(10)
        if not self._writer.flush(1 if self._writer.loop.error else 30):
            raise Unavailable(f"The store takes no messages: {self._writer.loop.error or 'it does not answer'}")
        futures = self._scheduler.request(names)
        while wait(futures, 0.5).not_done:
            if self.stopping.is_set() or self._scheduler.loop.error:
                raise Unavailable(self._scheduler.loop.error or "The service is stopping.")
        for future in futures:
            future.result()
        return len(names)

    def reload(self) -> None:
        """Read the devices and grid files now. Raises `InputError` for a faulty one, and `files.error` keeps it."""
        self.files.reload(self.database)

    def problems(self) -> dict[str, str]:
        """What fails now, out of `broker`, `store` and `jobs`, each with its cause. Empty when all is well."""
        store = self._writer.loop.error
        try:
            with self.database.read() as db:
                db.execute(select(meta)).all()
        except StoreError as error:
            store = str(error)
        found = {"broker": self._link.error, "store": store, "jobs": self._scheduler and self._scheduler.problem}
        return {part: str(cause) for part, cause in found.items() if cause}

    def _open(self, stack: ExitStack) -> None:
        store_id = self._open_store(stack)
        self._open_ingest(stack, store_id)
        if not self.config.ingest_only:
            self._open_jobs(stack)
        stack.enter_context(Loop("Watching the files", lambda: self.files.watch(self.database), pause_s=0.5))
        self._link.tried.wait(15)

    def _open_store(self, stack: ExitStack) -> str:
        if self.database.is_sqlite:
            stack.enter_context(versions.lock_folder(self.config.data))
        stack.enter_context(closing(self.database))
        catalog = self.files.catalog
        try:
            store_id = versions.prepare(self.database, self.config.slot_s)
            self.files.install(self.database, catalog)
        except StoreError as error:
            raise InputError(f"The store {self.database} cannot be opened: {error}") from error
        log.info("%d devices in %d areas; the store is %s.", len(catalog.devices), len(catalog.areas), self.database)
        return store_id

    def _open_ingest(self, stack: ExitStack, store_id: str) -> None:
        config, broker = self.config, self.config.broker
        filters, session = [wire.every("voltage")], None
        if broker is None:
            from central.mqtt.embedded_broker import embedded_broker

            broker = BrokerSettings(url=stack.enter_context(embedded_broker(config.embedded_port)))
            log.info("The embedded broker listens on %s", broker.url)
        elif self.database.is_sqlite:
            session = f"phasewatch-{store_id}"
        else:
            # No session here: the broker would go on giving a dead member its share.
            filters = [f"{SHARE}/{filters[0]}"]
        if not config.ingest_only:
            filters.append(wire.every("status"))
        self.broker_url = broker.url
        self._link = link = Link(Handshake(broker, filters, session))
        self._writer = Writer(self.database, self.metrics, link.send)
        status = StatusRecorder(self.database, self.metrics)
        link.on_message = Ingest(self.files, config.limits, self.database, self._writer, status, link.send).receive
        self.metrics.connected.set_function(lambda: link.error is None)
        self.metrics.backlog.set_function(lambda: link.backlog)

        stack.enter_context(Loop("Storing notes", status.write, pause_s=0.5))
        stack.enter_context(self._writer.loop)
        stack.callback(self._writer.flush, 3)  # what came while the link closed
        stack.enter_context(link)
        stack.callback(self._writer.flush, 3)  # so that its acknowledgements still go out

    def _open_jobs(self, stack: ExitStack) -> None:
        config = self.config
        executor: Executor
        if config.scheduler:
            executor = DaskExecutor(config.scheduler)
        else:
            executor = ProcessExecutor(config.workers) if config.workers else ThreadExecutor(self.database)
        stack.callback(executor.close)
        publisher = Publisher(self.files, self.database, self._link, self.metrics)
        self._scheduler = Scheduler(config, self.files, self.database, executor, self.metrics, publisher.ran)
        stack.enter_context(publisher.loop)
        stack.enter_context(self._scheduler.loop)
