"""Modbus meters whose voltages stand in known registers. Registers are numbered as on the wire, from 0."""

import struct
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from edge_agent.sources.base import Whole
from edge_agent.sources.modbus.device import ModbusDevice
from edge_agent.sources.modbus.source import ModbusSource, decode

_PRESETS: dict[str, dict[str, Any]] = {
    "sdm630": {"function": 4, "registers": [0, 2, 4]},
    "sdm120": {"function": 4, "registers": [0]},
    "janitza-umg": {"function": 3, "registers": [19000, 19002, 19004]},
    "janitza-umg604": {"function": 3, "registers": [1317, 1319, 1321]},
}
_STRUCT_CODES = {"float32": "f", "float64": "d", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I"}


class ModbusMeter(ModbusDevice):
    source: Literal["modbus"]
    preset: Literal["sdm630", "sdm120", "janitza-umg", "janitza-umg604"] | None = None
    registers: list[Annotated[int, Field(ge=0, le=65535)]] = Field(default_factory=list)
    function: Annotated[Literal[3, 4], Whole] = 3
    format: Literal["float32", "float64", "int16", "uint16", "int32", "uint32"] = "float32"
    word_order: Literal["high-first", "low-first"] = "high-first"

    @model_validator(mode="before")
    @classmethod
    def _start_from_preset(cls, given: Any) -> Any:
        return _PRESETS.get(str(given.get("preset")), {}) | given if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _has_registers(self) -> Self:
        if len(self.registers) not in (1, 3) or self.channel_count > len(self.registers):
            raise ValueError("name a preset, or give registers: one or three, one for each channel")
        return self

    @property
    def channel_count(self) -> int:
        return self.channels or len(self.registers)

    def open(self, slot_s: int) -> "RegisterSource":
        return RegisterSource(self, slot_s)


class RegisterSource(ModbusSource):
    def __init__(self, meter: ModbusMeter, slot_s: int) -> None:
        super().__init__(meter, slot_s)
        self._meter = meter

    def read_values(self) -> list[float]:
        meter, code = self._meter, _STRUCT_CODES[self._meter.format]
        registers, width = meter.registers[: meter.channel_count], struct.calcsize(f">{code}") // 2
        # One request gives values of the same instant. It needs adjacent registers: meters refuse a span with holes.
        adjacent = registers == [registers[0] + width * k for k in range(len(registers))]
        spans = [(registers[0], width * len(registers))] if adjacent else [(first, width) for first in registers]
        words = self.read_registers(meter.function, *spans)
        direction = 1 if meter.word_order == "high-first" else -1
        return [decode(words[k : k + width][::direction], code) for k in range(0, len(words), width)]

    def explain_silence(self) -> str:
        return "Check the preset, or registers, format and word_order."
