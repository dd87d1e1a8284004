"""One area at one moment, and which of its readings may stand for a phase.

A channel's name is not a phase: only its device's estimate says what it carries. A consumer counts once it is
confirmed, and a box unless it is foreign. A meter with a wrong clock does not count, a frozen one only while it
moves, and a reconnected one only from then on.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from phasewatch.arrays import BoolArray
from phasewatch.grid.feeders import feeder_of
from phasewatch.model.areas import Area
from phasewatch.model.devices import channel_names
from phasewatch.model.readings import Readings, VoltArray, possible, slot_time
from phasewatch.model.results import Estimate
from phasewatch.settings import Settings
from phasewatch.views.base import Notice


class Survey:
    def __init__(
        self,
        area: Area,
        settings: Settings,
        estimates: Iterable[Estimate],
        findings: Iterable[Notice],
        readings: Readings,
    ) -> None:
        """`readings` are the window's, in adjacent slots. The time before the first of them is dropped."""
        self.area, self.settings, self.findings = area, settings, list(findings)
        self.devices = {device.name: device for device in area.devices}
        self.estimates = {row.device: row for row in estimates}
        self._found: dict[str, list[Notice]] = defaultdict(list)
        for found in self.findings:
            self._found[found.device].append(found)
        filled = np.flatnonzero(np.isfinite(readings.volts).any(axis=1))
        kept = slice(filled[0] if len(filled) else len(readings.slots), None)
        self.readings = Readings(readings.channels, readings.slots[kept], np.asfortranarray(readings.volts[kept]))
        self._columns = {channel: k for k, channel in enumerate(readings.channels)}
        self.slots = self.readings.slots
        self.start = slot_time(int(self.slots[0]), settings.slot_s) if len(filled) else None
        self.end = slot_time(int(self.slots[-1]) + 1, settings.slot_s) if len(filled) else None

    def channels(self, device: str) -> tuple[str, ...]:
        legs = channel_names(device, 3)
        has_three = self.devices[device].kind == "box" or any(leg in self._columns for leg in legs)
        return legs if has_three else channel_names(device, 1)

    def stored(self, device: str) -> VoltArray:
        """(slots, channels), impossible values too."""
        channels = self.channels(device)
        volts = np.full((len(self.slots), len(channels)), np.nan, dtype=np.float32, order="F")
        for k, channel in enumerate(channels):
            if channel in self._columns:
                volts[:, k] = self.readings.volts[:, self._columns[channel]]
        return volts

    def volts(self, device: str) -> VoltArray:
        """(slots, channels), NaN where a reading is missing, impossible, or a frozen meter's repeat."""
        volts = self.stored(device)
        volts[~possible(volts)] = np.nan
        if any(found.kind == "frozen" for found in self._found[device]):
            for channel in volts.T:
                filled = np.flatnonzero(np.isfinite(channel))
                channel[filled[1:][np.diff(channel[filled]) == 0]] = np.nan
        return volts

    def on_its_phase(self, device: str) -> BoolArray:
        """The slots since its last reconnection."""
        moved_s = max((found.time.timestamp() for found in self._found[device] if found.time), default=0)
        return self.slots * self.settings.slot_s >= moved_s

    @cached_property
    def feeders(self) -> dict[str, str]:
        """Bus -> feeder; empty without a grid."""
        return feeder_of(self.area.network) if self.area.network else {}

    @cached_property
    def trusted(self) -> dict[str, dict[str, VoltArray]]:
        """Device -> phase -> its voltage in each slot."""
        trusted = {}
        for name, device in self.devices.items():
            row = self.estimates[name]
            counts = row.status == "confirmed" or (device.kind == "box" and row.status == "uncertain")
            if counts and row.phase and not any(found.kind == "clock" for found in self._found[name]):
                volts = self.volts(name)
                volts[~self.on_its_phase(name)] = np.nan
                present = np.isfinite(volts).sum(axis=0)
                # A meter with three channels and one phase has a single live channel.
                columns = range(len(present)) if len(row.phase) == len(present) else [int(present.argmax())]
                if len(columns) == len(row.phase) and present.any():
                    trusted[name] = {p: volts[:, k] for p, k in zip(row.phase, columns, strict=True) if present[k]}
        return trusted

    def distances_ohm(self, bus: str) -> dict[str, float]:
        """Device -> the impedance of the shortest path from `bus`, for those that have a place in the grid."""
        if not (network := self.area.network):
            return {}
        placed = {name: device.bus for name, device in self.devices.items() if device.bus}
        distance, _ = network.nearest(network.index([bus]))
        return dict(zip(placed, distance[network.index(placed.values())].tolist(), strict=True))

    def feeder(self, device: str) -> str | None:
        return self.feeders.get(self.devices[device].bus or "")
