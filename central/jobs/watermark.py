"""How far an area's data has come, judged by the devices that are alive. No I/O.

`Area.watermark` takes the slot that most boxes have reached. In a service that runs for years most boxes may be dead,
and a new one may begin with a backlog. So dead devices are left out here, and the watermark does not go back.
"""

import math
from collections.abc import Mapping

from central.store.results.ledger import Ledger
from phasewatch.model.areas import Area

_LEADING_SHARE = 0.25


def window_stop(
    area: Area, ledger: Ledger, before_s: int | None, now_s: int, slot_s: int, silence_s: int
) -> int | None:
    """The slot after the watermark; None before the first reading. `before_s` is the time of the last estimate."""
    heard, now = recently_heard(area, ledger, silence_s), now_s // slot_s
    # The watermark stays where two devices have brought it. A single one may have had a wrong clock, and so has one
    # that lies in the future and has fallen silent.
    vouched = sorted(slot for device, slot in ledger.newest.items() if slot <= now or device in heard)
    floor = min(before_s // slot_s, vouched[-2] + 1) if before_s and len(vouched) > 1 else None
    reached = watermark(area, heard, silence_s // slot_s)
    return floor if reached is None else max(min(reached, now) + 1, floor or 0)


def recently_heard(area: Area, ledger: Ledger, silence_s: int) -> dict[str, int]:
    """The newest slot of each device that was heard from within `silence_s` of the area's last message."""
    heard_s = {d.name: ledger.heard_s.get(d.name, 0) for d in area.devices if d.name in ledger.newest}
    last_s = max(heard_s.values(), default=0)
    return {device: ledger.newest[device] for device, time_s in heard_s.items() if time_s >= last_s - silence_s}


def watermark(area: Area, newest: Mapping[str, int], most_behind: int) -> int | None:
    """`Area.watermark` of the devices that are at most `most_behind` slots behind the leading ones.

    The leading ones are a quarter of the devices and at least two, so that a few wrong clocks leave nobody behind.
    """
    leading = sorted(newest.values())[-max(2, math.ceil(_LEADING_SHARE * len(newest))) :]
    return area.watermark({device: slot for device, slot in newest.items() if slot >= leading[0] - most_behind})
