"""The P1 port of a DSMR 5 meter, on a serial line (8N1) or behind a serial-to-TCP bridge.

A telegram runs from `/` to `!`, followed by its CRC-16/ARC in hex. Four lines of it are read here and not by
dsmr-parser, whose import alone takes 13 MB of the agent's 50. The tests hold the two against each other.
"""

import re
import time
from contextlib import suppress
from datetime import datetime
from typing import TYPE_CHECKING, Literal
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from edge_agent.sources.base import READ_TIMEOUT_S, Channels, Meter, MeterError, Sample, Source, check_address
from edge_agent.sources.payload import to_number

if TYPE_CHECKING:
    from serial import Serial

_END = re.compile(rb"!([0-9A-Fa-f]{1,4})\x00?\r?\n")
_VOLTAGES = [re.compile(rb"^1-\d:%d\.7\.0\(([^*)\n]*)" % code, re.MULTILINE) for code in (32, 52, 72)]
_TIME = re.compile(rb"^0-0:1\.0\.0\((\d{12})([SW])\)", re.MULTILINE)
_LONGEST_TELEGRAM = 16_384
_REOPEN_AFTER_S = 60.0


class DsmrMeter(Meter):
    source: Literal["dsmr"]
    channels: Channels
    baud: int = Field(default=115_200, gt=0)

    @field_validator("address")
    @classmethod
    def _well_formed(cls, address: str) -> str:
        if "://" in check_address(address, "tcp", serial=True) and not urlsplit(address).port:
            raise ValueError("give the bridge's port too: tcp://HOST:PORT")
        return address.rstrip("/")

    def open(self, slot_s: int) -> "DsmrSource":
        return DsmrSource(self)


def crc16(data: bytes) -> int:
    """
    >>> hex(crc16(b"123456789"))
    '0xbb3d'
    """
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ 0xA001 if crc & 1 else crc >> 1
    return crc


class Telegrams:
    """Cuts a stream of bytes into samples. No I/O."""

    def __init__(self, channels: int) -> None:
        self._channels, self._buffer = channels, b""

    def feed(self, data: bytes) -> list[Sample]:
        self._buffer += data
        samples = []
        while end := _END.search(self._buffer):
            text, self._buffer = self._buffer[: end.start() + 1], self._buffer[end.end() :]
            # The remains of a broken telegram may come first, and a header may hold a second slash.
            starts = [found.start() for found in re.finditer(b"/", text)][-3:]
            whole = next((text[start:] for start in starts if crc16(text[start:]) == int(end[1], 16)), None)
            if starts:
                samples.append(self._parse(whole) if whole else Sample(rejected="corrupt"))
        self._buffer = self._buffer[-_LONGEST_TELEGRAM:]
        return samples

    def _parse(self, telegram: bytes) -> Sample:
        lines = enumerate(pattern.search(telegram) for pattern in _VOLTAGES[: self._channels])
        raw = {channel: to_number(found[1].decode("latin-1")) for channel, found in lines if found}
        if stamp := _TIME.search(telegram):
            zone = "+0200" if stamp[2] == b"S" else "+0100"
            with suppress(ValueError):
                return Sample(raw, datetime.strptime(f"20{stamp[1].decode()}{zone}", "%Y%m%d%H%M%S%z").timestamp())
        return Sample(raw)


class DsmrSource(Source):
    def __init__(self, meter: DsmrMeter) -> None:
        self._meter, self._telegrams = meter, Telegrams(meter.channel_count)
        self._port: Serial | None = None
        self._heard_at = 0.0
        self._finding = "Nothing comes. Check the cable, and that the grid operator has opened the P1 port."

    def read(self) -> list[Sample]:
        try:
            if self._port is None:
                self._port, self._heard_at = self._connect(), time.monotonic()
            data = self._port.read(4096)
        except (OSError, ValueError) as error:
            self.close()
            raise MeterError(f"{self._meter.address} cannot be read: {error}.") from error
        samples = self._telegrams.feed(data)
        if data:
            self._heard_at = time.monotonic()
        elif time.monotonic() - self._heard_at > _REOPEN_AFTER_S:
            self.close()  # a bridge that lost power never says so
        if any(not sample.rejected for sample in samples):
            self._finding = "Telegrams come, but without a usable 1-0:32.7.0. Meters before DSMR 5 send no voltage."
        elif data and not self._finding.startswith("Telegrams"):
            self._finding = "Bytes come, but no telegram with a right CRC. Check baud, and that the cable inverts."
        return samples

    def explain_silence(self) -> str:
        return self._finding

    def close(self) -> None:
        if self._port is not None:
            self._port.close()
            self._port = None

    def _connect(self) -> "Serial":
        from serial import serial_for_url

        url = self._meter.address.replace("tcp://", "socket://")
        return serial_for_url(url, baudrate=self._meter.baud, timeout=READ_TIMEOUT_S, exclusive=True)
