"""Findings about how readings arrive: devices that have stopped sending, and those whose readings come too late."""

from central.store.results.findings import Seen
from central.store.results.ledger import Ledger
from phasewatch.model.areas import Area
from phasewatch.model.readings import slot_time

_SILENT_ACTION = "Check its power and its link, and run `phasewatch edge check` on its gateway."
_TOO_OLD_ACTION = (
    "If it was sending a backlog, nothing needs doing. Otherwise set the clock of its gateway. "
    "To evaluate an earlier period, use `phasewatch identify`."
)


def silent_devices(area: Area, ledger: Ledger, stop: int | None, slot_s: int, silence_s: int, now_s: int) -> list[Seen]:
    """A device is silent when nothing has arrived for `silence_s`, or its readings are that far behind the watermark.

    None is silent before the area's first reading, when the area has just not begun.
    """
    if ledger.began_s is None:
        return []
    silent = []
    for device in area.devices:
        newest = ledger.newest.get(device.name)
        behind = newest is not None and stop is not None and (stop - 1 - newest) * slot_s > silence_s
        if behind or now_s - ledger.heard_s.get(device.name, ledger.began_s) > silence_s:
            since = "yet" if newest is None else f"since {slot_time(newest + 1, slot_s):%Y-%m-%d %H:%M} UTC"
            silent.append(Seen(device.name, "silent", f"No usable reading {since}.", _SILENT_ACTION))
    return silent


def too_old_readings(area: Area, ledger: Ledger, slot_s: int) -> list[Seen]:
    return [
        Seen(
            device.name,
            "too_old",
            f"{late.readings:,} of its readings lay before the area's window when they arrived, and do not count. "
            f"The newest of them is from {slot_time(late.newest, slot_s):%Y-%m-%d %H:%M} UTC.",
            _TOO_OLD_ACTION,
        )
        for device in area.devices
        if (late := ledger.too_old.get(device.name))
    ]
