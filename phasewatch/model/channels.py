"""Which column of an area's voltage matrix belongs to which device."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from phasewatch.errors import InputError
from phasewatch.model.areas import Area
from phasewatch.model.devices import Device, channel_names

MAX_CHANNELS = 8000
"""The statistics grow with the square of an area's channels."""


@dataclass(frozen=True, slots=True)
class Meter:
    device: Device
    columns: range
    """From L1 on; none for a device that has sent nothing."""


class Layout:
    """The boxes' channels come first, three each; then the consumers', all in the order of the devices file.

    A consumer has three channels if any of `seen` names one of them, like `hems7:L2`, and otherwise one. A meter
    with only L1 and L2 has those two: a North American area has thousands, and a column costs a row of statistics.
    """

    def __init__(self, area: Area, seen: Iterable[str]) -> None:
        present = set(seen)
        channels: list[str] = []
        self.meters: dict[str, Meter] = {}
        for device in sorted(area.devices, key=lambda device: device.kind != "box"):
            names = channel_names(device.name, 3)
            if present.isdisjoint(names):
                names = (device.name,) if device.kind == "hems" and device.name in present else ()
            elif device.kind == "hems" and present.intersection(names) == set(names[:2]):
                names = names[:2]
            self.meters[device.name] = Meter(device, range(len(channels), len(channels) + len(names)))
            channels += names
        if len(channels) > MAX_CHANNELS:
            raise InputError(
                f'Area "{area.name}" has {len(channels)} channels, and the limit is {MAX_CHANNELS}. '
                "An area is what one transformer feeds: give a grid, or an area column in the devices file."
            )
        self.channels = tuple(channels)
        self.boxes = [meter for meter in self.meters.values() if meter.columns and meter.device.kind == "box"]
        self.consumers = [meter for meter in self.meters.values() if meter.columns and meter.device.kind == "hems"]
        self.box_columns = 3 * len(self.boxes)
        self.sending = self.boxes + self.consumers
        self.owner = np.array([k for k, meter in enumerate(self.sending) for _ in meter.columns], dtype=np.int64)
        """For each column, its meter's position in `sending`."""
