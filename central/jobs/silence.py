"""Which devices have stopped sending: by the wall clock, or by falling behind their area's."""

from central.store.results.findings import Seen
from central.store.results.ledger import Ledger
from phasewatch.model.areas import Area
from phasewatch.model.readings import slot_time

ACTION = "Check its power and its link, and run `phasewatch edge check` on its gateway."


def silent_devices(area: Area, ledger: Ledger, stop: int | None, slot_s: int, silence_s: int, now_s: int) -> list[Seen]:
    """None is silent before the area's first reading: the area has just not begun."""
    if ledger.began_s is None:
        return []
    silence_s = max(silence_s, 2 * slot_s)
    silent = []
    for device in area.devices:
        newest = ledger.newest.get(device.name)
        behind = newest is not None and stop is not None and (stop - 1 - newest) * slot_s > silence_s
        if behind or now_s - ledger.heard_s.get(device.name, ledger.began_s) > silence_s:
            since = "yet" if newest is None else f"since {slot_time(newest + 1, slot_s):%Y-%m-%d %H:%M} UTC"
            silent.append(Seen(device.name, "silent", f"No usable reading {since}.", ACTION))
    return silent
