"""Findings as a list to work from: each with its place and its customer, the most urgent first."""

import re
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import asdict
from datetime import UTC, datetime, tzinfo
from typing import Any, TypeVar, get_args

from phasewatch.files.tables.output import Rows, with_labels
from phasewatch.grid.feeders import feeder_of
from phasewatch.model.areas import Area
from phasewatch.model.devices import Device
from phasewatch.model.results import Outcome
from phasewatch.views.base import Notice, Priority, labels_of

COLUMNS = ("kind", "device", "area", "message", "action", "time", "priority", "feeder", "bus")

_UTC_IN_TEXT = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d UTC")

AnyNotice = TypeVar("AnyNotice", bound=Notice)


def feeders_of_devices(area: Area) -> dict[str, str]:
    """Device -> feeder, for those that have a place in the grid. The area itself keeps no network in memory."""
    network = copy(area).network
    feeders = feeder_of(network) if network else {}
    return {device.name: feeders[device.bus] for device in area.devices if device.bus in feeders}


def place(device: Device | None, feeders: Mapping[str, str]) -> dict[str, Any]:
    """The fields of a notice that say where to go. `feeders` is by device."""
    return {"feeder": feeders.get(device.name), "bus": device.bus, "labels": labels_of(device)} if device else {}


def outcome_notices(area: Area, outcome: Outcome) -> list[Notice]:
    devices, feeders = {d.name: d for d in area.devices}, feeders_of_devices(area) if outcome.findings else {}
    return [Notice(**asdict(found), **place(devices.get(found.device), feeders)) for found in outcome.findings]


def most_urgent_first(notices: Iterable[AnyNotice]) -> list[AnyNotice]:
    """Within a priority, those of one area and feeder stand together, so that a crew can walk down the list."""
    return sorted(notices, key=lambda one: (get_args(Priority).index(one.priority), one.area, one.feeder or ""))


def work_table(
    notices: Iterable[Notice], devices: Iterable[Device], zone: tzinfo = UTC, columns: Sequence[str] = COLUMNS
) -> tuple[list[str], Rows]:
    """The columns, and then the devices' labels. Times are given in `zone`, those inside a message too."""

    def cell(notice: Notice, column: str) -> Any:
        value = getattr(notice, column)
        if isinstance(value, datetime):
            return value.astimezone(zone).isoformat()
        return with_local_times(value, zone) if column == "message" else value

    return with_labels(columns, ([cell(one, name) for name in columns] for one in most_urgent_first(notices)), devices)


def with_local_times(message: str, zone: tzinfo) -> str:
    """Findings and reasons give their times in UTC. A name that only looks like a time stays as it is."""

    def local(found: re.Match[str]) -> str:
        try:
            return f"{datetime.fromisoformat(found[0].replace(' UTC', 'Z')).astimezone(zone):%Y-%m-%d %H:%M %Z}"
        except (ValueError, OverflowError):
            return found[0]

    return _UTC_IN_TEXT.sub(local, message)
