"""Meters that publish to a broker in the home.

A retained message is of unknown age, so it is never a sample. Until the first voltage comes, the source overhears
other topics too, to tell the operator what does arrive.
"""

import time
from difflib import get_close_matches
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from edge_agent.delivery.connection import BrokerError, Connection, Incoming
from edge_agent.sources import payload
from edge_agent.sources.base import READ_TIMEOUT_S, Meter, MeterError, Sample, Source, check_address
from edge_agent.sources.payload import Pick
from edge_agent.sources.presets import PRESETS, Topics
from phasewatch.broker import BrokerSettings

_MOST_OVERHEARD = 500
_VICTRON_KEEPALIVE_S = 25.0
_ONLY_CHANGES = b'{"keepalive-options": ["suppress-republish"]}'


class MqttMeter(Meter):
    source: Literal["mqtt"]
    username: str | None = None
    password: SecretStr | None = None
    ca_file: Path | None = None
    preset: Literal["shelly-gen1", "shelly-gen2", "tasmota", "zigbee2mqtt", "victron", "openems"] | None = None
    topic: list[str]
    path: list[str] = Field(default=[""])

    @field_validator("address")
    @classmethod
    def _well_formed(cls, address: str) -> str:
        return check_address(address, "mqtt", "mqtts")

    @field_validator("topic", "path", mode="before")
    @classmethod
    def _one_or_three(cls, given: object) -> object:
        if isinstance(given, list) and len(given) not in (1, 3):
            raise ValueError("give one, or a list of three")
        return [given] if isinstance(given, str) else given

    @field_validator("topic")
    @classmethod
    def _no_wildcards(cls, topics: list[str]) -> list[str]:
        if any(not topic or set(topic) & set("+#\0") for topic in topics):
            raise ValueError("name the topic in full: a wildcard could mix several meters")
        return topics

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.preset:
            example = PRESETS[self.preset].example
            if len(self.topic) > 1 or self.path != [""]:
                raise ValueError(f'a preset takes one topic, like "{example}", and no path')
            if self.preset == "victron" and "N" not in self.topic[0].split("/")[:-1]:
                raise ValueError(f'the topic must look like "{example}"')
            if self.channels is None:
                raise ValueError("say how many phases the meter measures: channels = 1 or channels = 3")
        elif self.channel_count != max(len(self.topic), len(self.path)):
            raise ValueError("each channel needs a topic or a path of its own")
        return self

    @property
    def channel_count(self) -> int:
        return self.channels or max(len(self.topic), len(self.path))

    @property
    def volts_per_unit(self) -> float:
        return self.scale or (PRESETS[self.preset].scale if self.preset else 1.0)

    @property
    def caches(self) -> bool:
        return self.preset is not None and PRESETS[self.preset].caches

    @property
    def topics(self) -> Topics:
        if self.preset:
            return PRESETS[self.preset].topics(self.topic[0].rstrip("/"), self.channel_count)
        topics: Topics = {}
        for k in range(self.channel_count):
            topics.setdefault(self.topic[k % len(self.topic)], []).append(Pick(self.path[k % len(self.path)], k))
        return topics

    def open(self, slot_s: int) -> "MqttSource":
        return MqttSource(self)


class MqttSource(Source):
    def __init__(self, meter: MqttMeter) -> None:
        self._meter, self._topics = meter, meter.topics
        self._broker = BrokerSettings(
            url=meter.address, username=meter.username, password=meter.password, ca_file=meter.ca_file
        )
        self._connection: Connection | None = None
        self._overheard: set[str] | None = set()
        self._finding = ""
        self._keepalive_at: float | None = None

    def read(self) -> list[Sample]:
        try:
            if self._connection is None:
                self._connection, self._keepalive_at = Connection.open(self._broker, list(self._topics)), None
                if self._overheard is not None:
                    self._connection.overhear(True)
            if self._meter.preset == "victron":
                self._keep_victron_awake(self._connection)
            samples = [sample for message in self._connection.poll(READ_TIMEOUT_S) if (sample := self._take(message))]
        except BrokerError as error:
            self.close()
            raise MeterError(str(error)) from error
        if self._overheard is not None and any(sample.raw for sample in samples):
            self._connection.overhear(False)
            self._overheard = None
        return samples

    def explain_silence(self) -> str:
        wanted = next(iter(self._topics))
        if self._finding or self._overheard is None:
            return self._finding
        if not self._overheard:
            return f"Nothing at all arrives from {self._broker.url}. Check the meter's own MQTT settings."
        closest = get_close_matches(wanted, self._overheard, n=5, cutoff=0)
        return f"Nothing arrives on {wanted!r}. These topics do: {', '.join(map(repr, closest))}."

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close(timeout_s=0)
            self._connection = None

    def _take(self, message: Incoming) -> Sample | None:
        if message.topic not in self._topics:
            if self._overheard is not None and len(self._overheard) < _MOST_OVERHEARD:
                self._overheard.add(message.topic[:100])
            return None
        if message.retained:
            self._finding = f"{message.topic!r} has only a retained message, of unknown age. Is the meter alive?"
            return Sample(rejected="retained")
        document = payload.parse(message.payload)
        sample = payload.take(document, self._topics[message.topic])
        shape = "" if sample.raw else payload.describe(document)
        self._finding = shape and f"Messages on {message.topic!r} have no voltage where expected, but {shape}."
        return sample

    def _keep_victron_awake(self, link: Connection) -> None:
        """A GX device stops publishing 60 s after the last request. An empty one makes it repeat all its values."""
        if self._keepalive_at is None or time.monotonic() - self._keepalive_at > _VICTRON_KEEPALIVE_S:
            levels = self._meter.topic[0].split("/")
            at = levels.index("N")
            topic = "/".join([*levels[:at], "R", levels[at + 1], "keepalive"])
            link.publish(topic, b"" if self._keepalive_at is None else _ONLY_CHANGES)
            self._keepalive_at = time.monotonic()
