"""Modbus meters, over TCP or RTU. Registers are numbered as on the wire, from 0.

A poll opens the line and closes it again, under a lock. So several meters can share an RS-485 bus, a meter that takes
one TCP client is not held, and an adapter that was unplugged is found again.
"""

import logging
import struct
import threading
from collections import defaultdict
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from edge_agent.sources.base import (
    Duration,
    Meter,
    MeterError,
    PolledSource,
    Sample,
    Whole,
    check_address,
    poll_period_s,
)

if TYPE_CHECKING:
    from pymodbus.client import ModbusSerialClient, ModbusTcpClient

_PRESETS: dict[str, dict[str, Any]] = {
    "sdm630": {"function": 4, "registers": [0, 2, 4]},
    "sdm120": {"function": 4, "registers": [0]},
    "janitza-umg": {"function": 3, "registers": [19000, 19002, 19004]},
    "janitza-umg604": {"function": 3, "registers": [1317, 1319, 1321]},
}
_FORMATS = {"float32": ">f", "float64": ">d", "int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I"}
_REFUSALS = {1: "it does not know this function", 2: "it has no such register", 11: "the unit behind it is silent"}
_TIMEOUT_S = 2.0

_lines: dict[str, threading.Lock] = defaultdict(threading.Lock)


class ModbusMeter(Meter):
    source: Literal["modbus"]
    unit: int = Field(default=1, ge=0, le=255)
    every: Duration | None = None
    preset: Literal["sdm630", "sdm120", "janitza-umg", "janitza-umg604"] | None = None
    registers: list[Annotated[int, Field(ge=0, le=65535)]] = Field(default_factory=list)
    function: Annotated[Literal[3, 4], Whole] = 3
    format: Literal["float32", "float64", "int16", "uint16", "int32", "uint32"] = "float32"
    word_order: Literal["high-first", "low-first"] = "high-first"
    baud: int = Field(default=9600, gt=0)
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: Annotated[Literal[1, 2], Whole] = 1

    @model_validator(mode="before")
    @classmethod
    def _start_from_preset(cls, given: Any) -> Any:
        return _PRESETS.get(str(given.get("preset")), {}) | given if isinstance(given, dict) else given

    @field_validator("address")
    @classmethod
    def _well_formed(cls, address: str) -> str:
        return check_address(address, "tcp", "rtu+tcp", serial=True)

    @model_validator(mode="after")
    def _has_a_map(self) -> Self:
        if len(self.registers) not in (1, 3) or self.channel_count > len(self.registers):
            raise ValueError("name a preset, or give registers: one or three, one for each channel")
        return self

    @property
    def channel_count(self) -> int:
        return self.channels or len(self.registers)

    def open(self, slot_s: int) -> "ModbusSource":
        return ModbusSource(self, poll_period_s(self.every, slot_s))


class ModbusSource(PolledSource):
    def __init__(self, meter: ModbusMeter, every_s: float) -> None:
        super().__init__(every_s)
        self._meter, self._line = meter, _lines[meter.address]
        self._format = struct.Struct(_FORMATS[meter.format])
        self._client = _make_client(meter)

    def poll(self) -> Sample:
        from pymodbus import ModbusException

        meter, width = self._meter, self._format.size // 2
        registers = meter.registers[: meter.channel_count]
        # One request where possible, so that the channels are of one instant. Meters refuse a span with holes.
        adjacent = registers == [registers[0] + width * k for k in range(len(registers))]
        spans = [(registers[0], width * len(registers))] if adjacent else [(first, width) for first in registers]
        with self._line:
            try:
                if not self._client.connect():
                    advice = "the address and the network" if "://" in meter.address else "its name and permissions"
                    raise MeterError(f"{meter.address} cannot be opened. Check {advice}.")
                words = [word for first, count in spans for word in self._request(first, count)]
            except (ModbusException, OSError, struct.error) as error:
                advice = "unit" if "://" in meter.address else "unit, baud, parity and the wiring of A and B"
                raise MeterError(f"Unit {meter.unit} at {meter.address} does not answer. Check {advice}.") from error
            finally:
                self._client.close()  # type: ignore[no-untyped-call]
        return Sample({k: self._decode(words[k * width : (k + 1) * width]) for k in range(len(registers))})

    def explain_silence(self) -> str:
        return "Check the preset, or registers, format and word_order."

    def _request(self, first: int, count: int) -> list[int]:
        meter = self._meter
        read = self._client.read_input_registers if meter.function == 4 else self._client.read_holding_registers
        answer = read(first, count=count, device_id=meter.unit)
        if answer.isError() or len(answer.registers) != count:
            why = _REFUSALS.get(answer.exception_code, f"code {answer.exception_code}, {len(answer.registers)} words")
            raise MeterError(
                f"Unit {meter.unit} at {meter.address} refuses function {meter.function} on register {first}: {why}. "
                "Check unit and the preset."
            )
        return list(answer.registers)

    def _decode(self, words: list[int]) -> float:
        ordered = words if self._meter.word_order == "high-first" else words[::-1]
        return float(self._format.unpack(struct.pack(f">{len(words)}H", *ordered))[0])


def _make_client(meter: ModbusMeter) -> "ModbusTcpClient | ModbusSerialClient":
    from pymodbus import FramerType
    from pymodbus.client import ModbusSerialClient, ModbusTcpClient

    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it would log every failed poll, for a year
    if "://" not in meter.address:
        line: dict[str, Any] = {"baudrate": meter.baud, "parity": meter.parity, "stopbits": meter.stop_bits}
        return ModbusSerialClient(meter.address, timeout=_TIMEOUT_S, retries=1, **line)
    parts = urlsplit(meter.address)
    framer = FramerType.SOCKET if parts.scheme == "tcp" else FramerType.RTU
    return ModbusTcpClient(parts.hostname or "", port=parts.port or 502, framer=framer, timeout=_TIMEOUT_S, retries=1)
