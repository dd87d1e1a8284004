"""From a message off the broker to the writer, a note, or a refusal. The cheapest checks come first."""

import time
from collections.abc import Callable

from central.catalog import Files
from central.config import Limits
from central.ingest import validate
from central.ingest.device_status import StatusRecorder
from central.ingest.quota import Quotas
from central.ingest.validate import Refusal
from central.ingest.writer import Reply, Writer
from central.store import Database, StoreError
from central.store.readings import blocks, inbox
from central.store.refusals import UNKNOWN
from phasewatch import wire
from phasewatch.model.areas import DEFAULT_AREA
from phasewatch.model.devices import Device


class Ingest:
    def __init__(
        self,
        files: Files,
        limits: Limits,
        database: Database,
        writer: Writer,
        status: StatusRecorder,
        send: Callable[[list[Reply]], None],
    ) -> None:
        self._files, self._limits, self._database = files, limits, database
        self._writer, self._status, self._send = writer, status, send
        self._quotas = Quotas(limits, self._stored_bytes)

    def receive(self, topic: str, payload: bytes) -> None:
        if (address := wire.parse_topic(topic)) is None:
            return
        try:
            area, device = self._identify(address)
            if address.leaf == "voltage":
                self._voltage(area, device, topic, payload)
            elif payload in (wire.ONLINE, wire.OFFLINE):
                self._status.online(device.name, payload == wire.ONLINE)
        except Refusal as refusal:
            if address.leaf == "voltage":
                self._status.refused(address.area, address.device, refusal)
            if refusal.final and (batch_id := validate.batch_id(payload)) is not None:
                self._send([_reply(topic, wire.Ack(id=batch_id, error=refusal.message))])

    def _identify(self, address: wire.Address) -> tuple[str, Device]:
        """Under a wrong area a device may be a namesake, whose readings must not mix with the listed one's.

        An area that it was listed in before is not wrong. Nor is the default one, where only the grid knows better.
        """
        catalog = self._files.catalog
        if (device := catalog.devices.get(address.device)) is None:
            raise Refusal(UNKNOWN, "it is not in the devices file")
        area = catalog.area_of[device.name].name
        if (
            address.area in (area, device.area or DEFAULT_AREA)
            or (address.area, device.name) in self._files.former_addresses
        ):
            return area, device
        raise Refusal(UNKNOWN, f'the devices file has it in area "{area}"')

    def _voltage(self, area: str, device: Device, topic: str, payload: bytes) -> None:
        now = time.monotonic()
        self._quotas.charge_message(device.name, len(payload), now)
        batch = validate.parse(payload, self._limits)
        if batch.health:
            self._status.health(device.name, batch.health.model_dump_json(exclude_defaults=True))
        reply = None if batch.id is None else _reply(topic, wire.Ack(id=batch.id))
        if batch.volts[0][0] is not None or not batch.is_heartbeat:
            entry = validate.admit(batch, area, device, int(time.time()))
            self._quotas.charge_storage(entry, now)
            self._writer.put(entry, reply)
        elif reply:
            self._send([reply])

    def _stored_bytes(self, area: str, device: str) -> int:
        try:
            with self._database.read() as db:
                return inbox.waiting_bytes(db, area, device) + blocks.sample_bytes(db, area, device)
        except StoreError:
            return self._limits.device_storage


def _reply(topic: str, ack: wire.Ack) -> Reply:
    return topic.rpartition("/")[0] + "/ack", ack.encode()
