"""The kinds of meter. Each module holds a kind's settings and its reader."""

from typing import Annotated

from pydantic import Field

from edge_agent.sources.base import Meter
from edge_agent.sources.dsmr import DsmrMeter
from edge_agent.sources.modbus import ModbusMeter
from edge_agent.sources.mqtt import MqttMeter
from edge_agent.sources.shelly import ShellyMeter

KINDS: dict[str, type[Meter]] = {"modbus": ModbusMeter, "dsmr": DsmrMeter, "mqtt": MqttMeter, "shelly": ShellyMeter}

AnyMeter = Annotated[ModbusMeter | DsmrMeter | MqttMeter | ShellyMeter, Field(discriminator="source")]
