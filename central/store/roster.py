"""Bringing the store in line with the devices file.

A device that leaves the file keeps its readings until retention takes them, and its history for good. One that moves
takes everything along. Each step is a transaction of its own, and `sync` finishes what a crash left undone.
"""

import json
from collections import defaultdict
from collections.abc import Mapping

from sqlalchemy import Connection, bindparam, delete, insert, select, update

from central.store.database import Database
from central.store.readings import blocks, inbox
from central.store.readings.codec import Block, encode_block
from central.store.readings.days import overlay
from central.store.refusals import UNKNOWN
from central.store.results import areas
from central.store.results.ledger import Ledger
from central.store.schema import devices, findings, refusals, samples
from phasewatch.model.areas import DEFAULT_AREA, Area

_DEVICE = update(devices).where(devices.c.name == bindparam("device"))


def sync(database: Database, listed: Mapping[str, Area], plans: Mapping[str, str]) -> None:
    home = {device.name: area.name for area in listed.values() for device in area.devices}
    moves: dict[tuple[str, str], list[str]] = defaultdict(list)
    with database.write() as db:
        # The plans go first: from here on, a job that was made for the old files commits nothing.
        _set_plans(db, listed, plans)
        new, flipped = dict(home), []
        for name, area, was_listed in db.execute(select(devices.c.name, devices.c.area, devices.c.listed)):
            if new.pop(name, area) != area:
                moves[area, home[name]].append(name)
            if was_listed != (name in home):
                flipped.append({"device": name, "listed": not was_listed})
        if flipped:
            db.execute(_DEVICE, flipped)
        while new:
            some = (new.popitem() for _ in range(min(len(new), 10_000)))
            db.execute(insert(devices), [{"name": name, "area": area, "listed": True} for name, area in some])
        own = (
            devices.c.name == refusals.c.device,
            refusals.c.area.in_([devices.c.area, DEFAULT_AREA]),
            devices.c.listed,
        )
        db.execute(delete(refusals).where(refusals.c.cause == UNKNOWN, select(devices).where(*own).exists()))
    for (source, target), names in moves.items():
        with database.write() as db:
            _move(db, names, source, target)


def _set_plans(db: Connection, listed: Mapping[str, Area], plans: Mapping[str, str]) -> None:
    stored = {row.name: row for row in areas.rows(db)}
    for name, area in listed.items():
        if name not in stored or stored[name].plan != plans[name]:
            areas.seize(
                db, name, plan=plans[name], boxes=len(area.boxes), consumers=len(area.devices) - len(area.boxes)
            )
    for name, row in stored.items():
        if name not in listed and row.plan is not None:
            areas.seize(db, name, plan=None, estimated_plan=None, error=None)
            areas.save(db, name, "tracker", None)
            still_open = update(findings).where(findings.c.area == name, findings.c.cleared_s.is_(None))
            db.execute(still_open.values(cleared_s=row.time_s or findings.c.first_seen_s))


def _move(db: Connection, names: list[str], source: str, target: str) -> None:
    for area in (source, target):
        areas.seize(db, area, estimated_plan=None)
        areas.save(db, area, "tracker", None)
    old, new = Ledger.load(db, source), Ledger.load(db, target)
    for name in names:
        old.hand_over(name, new)
        former = json.loads(db.scalar(select(devices.c.former_areas).where(devices.c.name == name)) or "[]")
        db.execute(_DEVICE, {"device": name, "area": target, "former_areas": json.dumps(sorted({*former, source}))})
        db.execute(update(findings).where(findings.c.area == source, findings.c.device == name).values(area=target))
        own = samples.c.channel.in_(blocks.all_channels(name))
        db.execute(update(samples).where(samples.c.area == source, own).values(area=target))
    areas.seize(db, target, heard_s=max(new.heard_s.values(), default=None))
    areas.save(db, source, "ledger", old.encode())
    areas.save(db, target, "ledger", new.encode())
    inbox.forward(db, source)
    _move_columns(db, {channel for name in names for channel in blocks.all_channels(name)}, source, target)


def _move_columns(db: Connection, channels: set[str], source: str, target: str) -> None:
    there = blocks.days(db, target)
    for day, created_s in blocks.days(db, source).items():
        block = blocks.load(db, source, day)
        if block is None or channels.isdisjoint(block.channels):
            continue
        merged = overlay(blocks.load(db, target, day), _only(block, channels))
        blocks.save(db, target, day, encode_block(merged), min(created_s, there.get(day, created_s)))
        if staying := set(block.channels) - channels:
            blocks.save(db, source, day, encode_block(_only(block, staying)), created_s)
        else:
            blocks.drop(db, source, day)


def _only(block: Block, channels: set[str]) -> Block:
    columns = [k for k, channel in enumerate(block.channels) if channel in channels]
    return Block(tuple(block.channels[k] for k in columns), block.volts[:, columns])


def sweep(database: Database, before_s: int) -> None:
    """Retention for the areas that are no longer listed, and so have no job."""
    with database.read() as db:
        unlisted = [row.name for row in areas.rows(db) if row.plan is None]
    for area in unlisted:
        with database.write() as db:
            areas.seize(db, area)
            inbox.forward(db, area)
            inbox.expire(db, area, before_s)
            for day, created_s in blocks.days(db, area).items():
                if created_s < before_s:
                    blocks.drop(db, area, day)
