"""Where each family of devices puts its voltages.

A preset maps the device's own part of the topic, and its number of channels, to topics and their picks. A channel is
a position and nothing more: which phase it is on is the question that central answers.
"""

from collections.abc import Callable
from typing import NamedTuple

from edge_agent.sources.payload import Pick

Topics = dict[str, list[Pick]]


class Preset(NamedTuple):
    topics: Callable[[str, int], Topics]
    example: str
    """What `topic` looks like."""
    scale: float = 1.0
    caches: bool = False


def shelly_components(channels: int) -> list[tuple[str, Pick]]:
    """The components of a Shelly Gen2+ that may hold a channel's voltage, and where in them."""
    found = [("em:0", Pick(f"{'abc'[k]}_voltage", k)) for k in range(channels)]
    found += [(f"em1:{k}", Pick("voltage", k)) for k in range(channels)]
    if channels == 1:
        found += [(f"{kind}:0", Pick("voltage", 0)) for kind in ("switch", "pm1", "cover", "light")]
    return found


def _shelly_gen1(base: str, channels: int) -> Topics:
    return {f"{base}/emeter/{k}/voltage": [Pick("", k)] for k in range(channels)}


def _shelly_gen2(base: str, channels: int) -> Topics:
    topics = {f"{base}/events/rpc": [Pick("params.ts", None)]}
    for component, pick in shelly_components(channels):
        topics[f"{base}/events/rpc"].append(Pick(f"params.{component}.{pick.path}", pick.channel))
        topics.setdefault(f"{base}/status/{component}", []).append(pick)
    return topics


def _tasmota(base: str, channels: int) -> Topics:
    in_array = [Pick(f"ENERGY.Voltage.{k}", k) for k in range(channels)]
    return {f"{base.removesuffix('/SENSOR')}/SENSOR": [Pick("Time", None), Pick("ENERGY.Voltage", 0), *in_array]}


def _zigbee2mqtt(base: str, channels: int) -> Topics:
    named = [Pick(f"voltage{joint}_{'abc'[k]}", k) for k in range(channels) for joint in ("_phase", "")]
    return {base: [Pick("voltage", 0), *named]}


def _victron(base: str, channels: int) -> Topics:
    return {f"{base}/Ac/L{k + 1}/Voltage": [Pick("value", k)] for k in range(channels)}


def _openems(base: str, channels: int) -> Topics:
    edge = base.rpartition("/channel/")[0]
    return {f"{base}/VoltageL{k + 1}": [Pick("", k)] for k in range(channels)} | {
        f"{edge}/lastUpdate": [Pick("", None)]
    }


PRESETS = {
    "shelly-gen1": Preset(_shelly_gen1, "shellies/shellyem3-ID"),
    "shelly-gen2": Preset(_shelly_gen2, "shellypro3em-ID"),
    "tasmota": Preset(_tasmota, "tele/NAME"),
    "zigbee2mqtt": Preset(_zigbee2mqtt, "zigbee2mqtt/NAME", caches=True),
    "victron": Preset(_victron, "N/PORTAL/grid/INSTANCE"),
    "openems": Preset(_openems, "edge/edge0/channel/meter0", scale=0.001),
}
