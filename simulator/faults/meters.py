"""Faults of a meter, its wiring or its link. They change readings, and not the power flow."""

from dataclasses import replace
from datetime import datetime
from functools import partial

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray, IntArray
from phasewatch.model.devices import Device
from phasewatch.model.wiring import ORDERS
from simulator.case import Case, Distortion, Fault, Stage
from simulator.faults.targets import Who, busiest_feeder, pick, when, with_fault
from simulator.varied import random_scenario, random_traits

NOT_VOLTAGES = (0, -3276.8, 6553.5, 2350, 22.2, 0.227)
"""What real meters send for "no value", or with a wrong scale."""
_REWIRABLE = "a three-phase device other than the anchor"


def miswired(case: Case, rng: np.random.Generator, who: Who = None) -> Case:
    """A box or three-phase HEMS has its channels in another order. An anchor cannot: it defines the order."""
    able = _rewirable(case)
    for name in pick(case, rng, who, 0.15, _REWIRABLE, lambda device: device.name in able):
        case = _rewired(case, name, ORDERS[rng.integers(1, 6)], "miswired")
    return case


def miswired_alike(case: Case, rng: np.random.Generator, who: Who = None) -> Case:
    """One installer wires several devices in the same wrong order: by default all three-phase ones on one feeder."""
    able, order = _rewirable(case), ORDERS[rng.integers(1, 6)]
    if who is None:
        _, buses = busiest_feeder(case)
        who = [device.name for device in case.scenario.devices if device.name in able and device.bus in buses]
    for name in pick(case, rng, who, 1, _REWIRABLE, lambda device: device.name in able):
        case = _rewired(case, name, order, "miswired")
    return case


def any_order(case: Case, rng: np.random.Generator, who: Who = None) -> Case:
    """The names of the channels say nothing: each three-phase device but the anchor has any of the six orders."""
    able = _rewirable(case)
    for name in pick(case, rng, who, 1, _REWIRABLE, lambda device: device.name in able):
        if order := rng.integers(6):
            case = _rewired(case, name, ORDERS[order], "any-order")
    return case


def late_box(case: Case, rng: np.random.Generator, who: Who = None, at: datetime | None = None) -> Case:
    """Boxes have no readings before the time at which they were installed: by default all of them."""
    timeline, slot = case.scenario.timeline, when(case, rng, at)
    absent = partial(_overwritten, where=np.arange(timeline.slots)[:, None] < slot, values=np.nan)
    for name in pick(case, rng, who, 1, "a box", lambda device: device.kind == "box"):
        fault = Fault("late-box", name, timeline.time(slot), "no readings before it was installed")
        case = with_fault(case, fault, [Distortion(Stage.TRANSPORT, name, absent)])
    return case


def foreign(case: Case, rng: np.random.Generator, who: Who = None, same_supply: bool = True) -> Case:
    """A HEMS is listed here and fed by another transformer: by default one on the same medium-voltage line.

    The devices of one call are all in the same other grid, so their voltages resemble each other.
    """
    names = pick(case, rng, who, 0.03, "a HEMS", lambda device: device.kind == "hems")
    seed, own = int(rng.integers(2**31)), case.scenario
    traits = replace(random_traits(seed), homes=max(60, 2 * len(names)), feeders=2, supply=own.supply)
    other = replace(random_scenario(seed, own.timeline, traits), sampling=own.sampling)
    if same_supply:
        other = replace(other, seed=own.seed, neighbour=str(seed))
    homes = rng.permutation([load.bus for load in other.grid.loads])
    moved = [Device(name, "box", str(bus)) for name, bus in zip(names, homes, strict=False)]
    other = replace(other, devices=tuple(moved))
    for name in names:
        phases = rng.permutation(3)[: len(own.first_wiring[name])]
        theirs = other.voltages[other.channels(name)].to_numpy()[:, phases]
        if service := own.services.get(name):
            theirs = service.read(theirs)
        case = replace(case, rewired={**case.rewired, name: ()})
        change = Distortion(Stage.WIRING, name, partial(_overwritten, where=np.array(True), values=theirs))
        case = with_fault(case, Fault("foreign", name, None, "fed by another transformer"), [change])
    return case


def clock(case: Case, rng: np.random.Generator, who: Who = None, slots: int | None = None) -> Case:
    """A HEMS stamps its readings `slots` late, or early if negative: by default by a slot, one hour or two."""
    hour = max(1, round(1 / case.scenario.timeline.slot_h))
    for name in pick(case, rng, who, 0.05, "a device", lambda d: d.kind == "hems" or isinstance(who, list | tuple)):
        late = slots or int(rng.choice([-1, 1]) * rng.choice([1, hour, hour, 2 * hour]))
        change = Distortion(Stage.TRANSPORT, name, partial(_shifted, late=late))
        case = with_fault(case, Fault("clock", name, None, f"stamps are off by {late:+} slots"), [change])
    return case


def frozen(case: Case, rng: np.random.Generator, who: Who = None, at: datetime | None = None) -> Case:
    """A meter repeats one reading from some time to the end."""
    for name in pick(case, rng, who, 0.03, "a device", lambda _: True):
        slot = when(case, rng, at)
        change = Distortion(Stage.REPORT, name, partial(_held, slot=slot))
        case = with_fault(
            case, Fault("frozen", name, case.scenario.timeline.time(slot), "repeats one reading"), [change]
        )
    return case


def impossible(case: Case, rng: np.random.Generator, who: Who = None) -> Case:
    """One reading in twenty is no voltage."""
    for name in pick(case, rng, who, 0.03, "a device", lambda _: True):
        shape, value = (case.scenario.timeline.slots, len(case.scenario.channels(name))), rng.choice(NOT_VOLTAGES)
        change = Distortion(Stage.REPORT, name, partial(_overwritten, where=rng.random(shape) < 0.05, values=value))
        case = with_fault(case, Fault("impossible", name, None, f"sometimes sends {value:g}"), [change])
    return case


def gaps(case: Case, rng: np.random.Generator, who: Who = None, lost: float = 0.15) -> Case:
    """A share of a device's readings is lost at random, and it is offline once, for up to a fifth of the time."""
    slots = case.scenario.timeline.slots
    for name in pick(case, rng, who, 1, "a device", lambda _: True):
        missing, first = rng.random((slots, 1)) < lost, rng.integers(slots)
        missing[first : first + rng.integers(slots // 5 + 1)] = True
        change = Distortion(Stage.TRANSPORT, name, partial(_overwritten, where=missing, values=np.nan))
        case = with_fault(case, Fault("gaps", name, None, f"{missing.mean():.0%} of the readings are lost"), [change])
    return case


def drift(case: Case, rng: np.random.Generator, who: Who = None, size: float = 0.0015) -> Case:
    """Each channel's gain is off, follows its meter's temperature through the day, and wanders over weeks."""
    timeline = case.scenario.timeline
    for name in pick(case, rng, who, 1, "a device", lambda _: True):
        count = len(case.scenario.channels(name))
        warmth = np.cos(2 * np.pi * (timeline.hour[:, None] - rng.normal(15, 3)) / 24)
        error = size * (
            rng.normal(0, 2, count) + warmth * rng.normal(0, 1, count) + timeline.ornstein_uhlenbeck(rng, 240, count)
        )
        change = Distortion(Stage.SENSOR, name, partial(np.multiply, 1 + error))
        case = with_fault(
            case, Fault("drift", name, None, f"the gain is off by up to {abs(error).max():.2%}"), [change]
        )
    return case


def rounding(case: Case, rng: np.random.Generator, who: Who = None) -> Case:
    """A HEMS reports whole volts."""
    for name in pick(case, rng, who, 0.5, "a HEMS", lambda device: device.kind == "hems"):
        case = with_fault(case, Fault("rounding", name, None, "whole volts"), [Distortion(Stage.REPORT, name, np.rint)])
    return case


def _rewirable(case: Case) -> set[str]:
    anchors = {area.anchor.name for area in case.areas.values() if area.anchor}
    return {name for name, phases in case.truth.items() if len(phases) == 3} - anchors


def _rewired(case: Case, name: str, order: IntArray, kind: str) -> Case:
    before = case.rewired.get(name, (0, 1, 2))
    case = replace(case, rewired={**case.rewired, name: tuple(before[k] for k in order)})
    change = Distortion(Stage.WIRING, name, partial(np.take, indices=order, axis=1))
    return with_fault(case, Fault(kind, name, None, f"L1, L2, L3 are on {case.truth[name]}"), [change])


def _overwritten(volts: FloatArray, where: BoolArray, values: FloatArray | float) -> FloatArray:
    return np.where(where, values, volts)


def _held(volts: FloatArray, slot: int) -> FloatArray:
    return volts[np.minimum(np.arange(len(volts)), slot)]


def _shifted(volts: FloatArray, late: int) -> FloatArray:
    source = np.arange(len(volts)) - late
    return np.where(((source >= 0) & (source < len(volts)))[:, None], volts[source % len(volts)], np.nan)
