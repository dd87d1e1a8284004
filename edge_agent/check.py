"""`edge check`: tries the clock, each outbox, each meter, the broker and central, and says what it found.

It stores no reading and leaves the device's status as it is.
"""

import os
import secrets
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import NamedTuple

from pydantic import ValidationError

from edge_agent.delivery.connection import BrokerError, Connection
from edge_agent.delivery.retry import heartbeat
from edge_agent.delivery.sqlite_outbox import DiskOutbox, OutboxBusyError, outbox_path
from edge_agent.recording.clock import Clock
from edge_agent.recording.plausibility import PlausibilityFilter
from edge_agent.settings import EdgeSettings
from edge_agent.sources.base import Meter, MeterError, PolledSource
from phasewatch import wire
from phasewatch.errors import InputError

_OTHER_CHANNELS_S = 2.0
_NOTABLE_OFFSET_S = 60


class Verdict(NamedTuple):
    subject: str
    good: bool
    text: str


def check(settings: EdgeSettings, wait_s: float) -> Iterator[Verdict]:
    """`wait_s` is the patience with a meter that sends by itself, and with central."""
    clock = Clock(settings.clock)
    doubt = clock.problem()
    yield Verdict("clock", not doubt, doubt or time.strftime("%Y-%m-%d %H:%M:%S UTC.", time.gmtime()))
    for device, meter in settings.meters.items():
        try:
            yield Verdict(f"{device} outbox", *_check_outbox(settings, device, None if doubt else clock))
        except OutboxBusyError:
            # It has the serial port, and the broker allows the device one connection.
            yield Verdict(device, False, "The agent is running. Stop it for the check, or read its log.")
            continue
        except InputError as error:
            yield Verdict(f"{device} outbox", False, str(error))
        yield Verdict(f"{device} meter", *_check_meter(meter, settings.slot, wait_s))
        yield from _check_delivery(settings, device, wait_s)


def _check_outbox(settings: EdgeSettings, device: str, clock: Clock | None) -> tuple[bool, str]:
    path = outbox_path(settings.data, device)
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises in a closed folder)
        # Made by whoever runs the check, the file might be closed to the agent's own user.
        folder = next(folder for folder in path.absolute().parents if os.path.exists(folder))  # noqa: PTH110
        if folder.is_dir() and os.access(folder, os.W_OK | os.X_OK):
            return True, f"It will be made in {settings.data}."
        return False, f"This user cannot write to {folder}. Check data, or run the check as the agent's user."
    with closing(DiskOutbox(path, settings.keep // settings.slot)) as outbox:
        counts, problem = outbox.counts(), outbox.problem or (clock and clock.problem(outbox.newest_s))
    return (
        not problem,
        problem or f"{counts.backlog} readings wait; {counts.refused} refused; {counts.dropped} dropped.",
    )


def _check_meter(meter: Meter, slot_s: int, wait_s: float) -> tuple[bool, str]:
    screen = PlausibilityFilter(meter.channel_count, meter.volts_per_unit, meter.frozen_after)
    raw: dict[int, float] = {}
    offset_s, deadline = 0.0, time.monotonic() + wait_s
    with closing(meter.open(slot_s)) as source:
        while len(raw) < meter.channel_count and time.monotonic() < deadline:
            try:
                samples = source.read()
            except MeterError as error:
                return False, str(error)
            for sample in samples:
                raw |= sample.raw
                offset_s = offset_s if sample.meter_time_s is None else sample.meter_time_s - time.time()
            if isinstance(source, PolledSource):
                break
            if raw:
                deadline = min(deadline, time.monotonic() + _OTHER_CHANNELS_S)
        advice = source.explain_silence()
    if not raw:
        waited = "" if isinstance(source, PolledSource) else f" in {wait_s:g} s (--wait gives it longer)"
        return False, f"No voltage came{waited}. {advice}".strip()
    volts = screen.sift(0, raw)
    shown = (f"{v:.1f} V" if v else f"none (it sent {raw[k]:g})" if k in raw else "none" for k, v in enumerate(volts))
    text = ", ".join(shown) + "."
    if not any(volts):
        return False, f"{text} {screen.problem or advice}".strip()
    if len(volts) == 3 and volts[0] and not any(volts[1:]):
        text += " If the meter has one phase, set channels = 1."
    if abs(offset_s) > _NOTABLE_OFFSET_S:
        text += f" The meter's clock is off by {offset_s:+.0f} s; the gateway's time is used."
    return True, text


def _check_delivery(settings: EdgeSettings, device: str, wait_s: float) -> Iterator[Verdict]:
    broker, area = settings.broker_for(device), settings.meters[device].area
    probe = heartbeat(settings.slot, None, f"check-{secrets.token_hex(6)}")
    try:
        with closing(Connection.open(broker, [wire.topic(area, device, "ack")])) as link:
            link.publish(wire.topic(area, device, "voltage"), probe.encode())
            ack = _await_ack(link, probe.id, wait_s)
    except BrokerError as error:
        yield Verdict(f"{device} broker", False, str(error))
        return
    how = "over verified TLS" if broker.url.lower().startswith("mqtts") else "WITHOUT TLS: use mqtts:// outside a lab"
    yield Verdict(f"{device} broker", True, f"Connected to {broker.url} {how}.")
    if ack is None:
        text = f'No answer in {wait_s:g} s. Is it running, and does its devices file list {device} in area "{area}"?'
        yield Verdict(f"{device} central", False, text)
    else:
        text = "It answers, and knows this device." if ack.error is None else f"It refuses: {ack.error!r}"
        yield Verdict(f"{device} central", ack.error is None, text)


def _await_ack(link: Connection, batch_id: str | None, wait_s: float) -> wire.Ack | None:
    deadline = time.monotonic() + wait_s
    while time.monotonic() < deadline:
        for message in link.poll(0.1):
            with suppress(ValidationError):
                if (ack := wire.Ack.model_validate_json(message.payload)).id == batch_id:
                    return ack
    return None
