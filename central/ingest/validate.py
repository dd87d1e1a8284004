"""Judging a voltage message. No I/O.

An `error` in an acknowledgement makes the gateway give its batch up. So only a refusal that nothing can cure is
`final` and answered; the others get no answer, and the batch comes again.
"""

import math
import re
import sys
from array import array
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated

from pydantic import AllowInfNan, StrictFloat, StrictInt, TypeAdapter, ValidationError

from central.config import Limits
from central.store.readings.inbox import Entry
from phasewatch.model.devices import Device
from phasewatch.settings import DAY_S, format_duration
from phasewatch.wire import MAX_ROWS, BatchId, VoltageBatch

EARLIEST_S = int(datetime(2001, 1, 1, tzinfo=UTC).timestamp())
"""Meters that have lost the time say 1970 or 2000."""
AHEAD_S = 300
"""Clocks may differ by this much. A batch that is further ahead waits; a day ahead, it is impossible."""
PROBE_PREFIX = "probe-"
"""A heartbeat whose id begins like this is a probe: it has the step and the width of the gateway's real batches."""

_MOST_JSON_VALUES = 6 * MAX_ROWS
"""The largest batch has four for each row. The rest is room for `health` and for fields that are not known here."""
_ID = re.compile(rb'"id"\s*:\s*("(?:[^"\\]|\\.){0,768}"|-?[0-9][0-9.eE+-]{0,127}(?=[\s,}]))')

SenderId = BatchId | StrictInt | Annotated[StrictFloat, AllowInfNan(False)]
"""The protocol asks for a text, but a counter is a natural id. A number is answered with the same number."""
_SENDER_ID: TypeAdapter[SenderId] = TypeAdapter(SenderId)


class Batch(VoltageBatch):
    id: SenderId | None = None  # type: ignore[assignment]


class Refusal(Exception):
    def __init__(self, cause: str, message: str, final: bool = False) -> None:
        super().__init__(message)
        self.cause, self.message, self.final = cause, message, final


def parse(payload: bytes, limits: Limits) -> Batch:
    """The size limits are checked on the bytes, before any object is built."""
    if len(payload) > limits.message_size:
        raise Refusal("too_large", f"it has more than {limits.message_size:d} bytes", final=True)
    if len(payload) > _MOST_JSON_VALUES and sum(map(payload.count, (b",", b"[", b"{"))) > _MOST_JSON_VALUES:
        raise Refusal("too_large", f"it has more values than fit in {limits.rows} rows of three", final=True)
    try:
        batch = Batch.model_validate_json(payload)
    except ValidationError as error:
        first = error.errors(include_url=False, include_input=False)[0]
        place, problem = ".".join(map(str, first["loc"])), first["msg"].removeprefix("Value error, ")
        if first["loc"][:1] == ("id",):
            place, problem = "id", "it must be a number, or a text of at most 128 characters"
        raise Refusal("malformed", f"{place}: {problem}" if place else problem, final=True) from None
    if len(batch.volts) > limits.rows:
        raise Refusal("too_large", f"it has {len(batch.volts)} rows, and the limit is {limits.rows}", final=True)
    return batch


def admit(batch: VoltageBatch, area: str, device: Device, now_s: int, latest_s: int = 0) -> Entry:
    """The batch as it is stored. `latest_s` is the latest time that central has ever seen."""
    start_s = math.floor(batch.start.timestamp())
    last_s = start_s + (len(batch.volts) - 1) * batch.step
    if start_s < EARLIEST_S or last_s > now_s + AHEAD_S:
        raise _untimely(batch, start_s, last_s, now_s, latest_s)
    _check_channels(batch, device)
    volts = array("f", [math.nan if value is None else value for row in batch.volts for value in row])
    if sys.byteorder == "big":
        volts.byteswap()
    return Entry(area, device.name, start_s, last_s, batch.step, len(batch.volts[0]), now_s, volts.tobytes())


def check_probe(batch: VoltageBatch, device: Device, slot_s: int) -> None:
    """Refuse a probe if real batches of its step and width would be of no use. Any other heartbeat passes."""
    if not str(batch.id).startswith(PROBE_PREFIX):
        return
    _check_channels(batch, device)
    if slot_s % batch.step:
        ours, theirs = format_duration(slot_s), format_duration(batch.step)
        raise Refusal("slot", f"its slot of {theirs} neither equals nor divides central's slot of {ours}", final=True)


def _check_channels(batch: VoltageBatch, device: Device) -> None:
    if device.kind == "box" and len(batch.volts[0]) != 3:
        # Final, or it would stand before all later batches in its outbox once the gateway reads three channels.
        raise Refusal("channels", "it has one channel, but the devices file lists a box, which has three", final=True)


def _untimely(batch: VoltageBatch, start_s: int, last_s: int, now_s: int, latest_s: int) -> Refusal:
    """No batch is given up because central's own clock is wrong, as far as central can tell that it is."""
    if now_s < EARLIEST_S or (start_s >= EARLIEST_S and latest_s > now_s + DAY_S):
        return Refusal("ahead", "its last row is in the future, but central's own clock is not set or was set back")
    ahead_s = last_s - now_s
    if start_s < EARLIEST_S or last_s > max(now_s, latest_s) + DAY_S:
        when = "before 2001" if start_s < EARLIEST_S else f"and runs {ahead_s // DAY_S} d into the future"
        return Refusal("impossible_time", f"it starts at {batch.start.isoformat()}, {when}: check the clock", True)
    return Refusal("ahead", f"its last row is {ahead_s} s in the future: check the clock")


def batch_id(payload: bytes) -> SenderId | None:
    """The id of a message that cannot be parsed, if its beginning or its end shows one."""
    if found := _ID.search(payload[:4096]) or _ID.search(payload[-4096:]):
        with suppress(ValidationError):
            return _SENDER_ID.validate_json(found[1])
    return None
