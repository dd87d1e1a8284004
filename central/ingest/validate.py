"""Judging a voltage message. No I/O.

An `error` in an acknowledgement makes the gateway give its batch up. So only a refusal that nothing can cure is
`final` and answered; the others get no answer, and the batch comes again.
"""

import json
import math
import re
import sys
from array import array
from datetime import UTC, datetime

from pydantic import ValidationError

from central.config import Limits
from central.store.readings.inbox import Entry
from phasewatch.model.devices import Device
from phasewatch.settings import DAY_S, format_duration
from phasewatch.wire import VoltageBatch

EARLIEST_S = int(datetime(2001, 1, 1, tzinfo=UTC).timestamp())
"""Meters that have lost the time say 1970 or 2000."""
AHEAD_S = 300
"""Clocks may differ by this much. A batch that is further ahead waits; a day ahead, it is impossible."""
PROBE_PREFIX = "probe-"
"""A heartbeat whose id begins like this is a probe: it has the step and the width of the gateway's real batches."""

_ID = re.compile(rb'"id"\s*:\s*("(?:[^"\\]|\\.){0,768}")')


class Refusal(Exception):
    def __init__(self, cause: str, message: str, final: bool = False) -> None:
        super().__init__(message)
        self.cause, self.message, self.final = cause, message, final


def parse(payload: bytes, limits: Limits) -> VoltageBatch:
    if len(payload) > limits.message_size:
        raise Refusal("too_large", f"it has more than {limits.message_size:d} bytes", final=True)
    try:
        batch = VoltageBatch.model_validate_json(payload)
    except ValidationError as error:
        first = error.errors(include_url=False, include_input=False)[0]
        place, problem = ".".join(map(str, first["loc"])), first["msg"].removeprefix("Value error, ")
        raise Refusal("malformed", f"{place}: {problem}" if place else problem, final=True) from None
    if len(batch.volts) > limits.rows:
        raise Refusal("too_large", f"it has {len(batch.volts)} rows, and the limit is {limits.rows}", final=True)
    return batch


def admit(batch: VoltageBatch, area: str, device: Device, now_s: int) -> Entry:
    """The batch as it is stored."""
    start_s = math.floor(batch.start.timestamp())
    last_s = start_s + (len(batch.volts) - 1) * batch.step
    if start_s < EARLIEST_S or last_s > now_s + AHEAD_S:
        raise _untimely(batch, start_s, last_s - now_s, now_s)
    channels = len(batch.volts[0])
    _check_channels(channels, device)
    volts = array("f", [math.nan if value is None else value for row in batch.volts for value in row])
    if sys.byteorder == "big":
        volts.byteswap()
    return Entry(area, device.name, start_s, last_s, batch.step, channels, now_s, volts.tobytes())


def check_probe(batch: VoltageBatch, device: Device, slot_s: int) -> None:
    """Refuse a probe if real batches of its step and width would be of no use. Any other heartbeat passes."""
    if batch.id is None or not batch.id.startswith(PROBE_PREFIX):
        return
    _check_channels(len(batch.volts[0]), device)
    if slot_s % batch.step:
        ours, theirs = format_duration(slot_s), format_duration(batch.step)
        raise Refusal("slot", f"its slot of {theirs} neither equals nor divides central's slot of {ours}", final=True)


def _check_channels(channels: int, device: Device) -> None:
    if device.kind == "box" and channels != 3:
        # Final, or it would stand before all later batches in its outbox once the gateway reads three channels.
        raise Refusal("channels", "it has one channel, but the devices file lists a box, which has three", final=True)


def _untimely(batch: VoltageBatch, start_s: int, ahead_s: int, now_s: int) -> Refusal:
    if now_s < EARLIEST_S:
        return Refusal("ahead", "central's own clock is not set")
    if start_s < EARLIEST_S or ahead_s > DAY_S:
        when = "before 2001" if start_s < EARLIEST_S else f"and runs {ahead_s // DAY_S} d into the future"
        return Refusal("impossible_time", f"it starts at {batch.start.isoformat()}, {when}: check the clock", True)
    return Refusal("ahead", f"its last row is {ahead_s} s in the future: check the clock")


def batch_id(payload: bytes) -> str | None:
    """The id of a message that cannot be parsed, if its beginning or its end shows one."""
    if found := _ID.search(payload[:4096]) or _ID.search(payload[-4096:]):
        try:
            text: str = json.loads(found[1])
            text.encode()  # half a surrogate pair could not be sent back
        except ValueError:
            return None
        return text if len(text) <= 128 else None
    return None
