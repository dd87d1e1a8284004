"""Chooses the devices, the feeder and the time of a fault, and adds the fault to a case."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from phasewatch.errors import InputError, did_you_mean
from phasewatch.grid.elements import Grid
from phasewatch.grid.feeders import BUSBAR, feeder_of
from phasewatch.grid.network import Network
from phasewatch.model.devices import Device
from simulator.case import Case, Distortion, Fault

Who = int | float | Sequence[str] | None
"""How many devices, what share of them, or which; None for the fault's usual share."""

_MAY_COINCIDE = {"gaps", "drift", "rounding", "wrong-grid", "late-box", "any-order"}


def pick(
    case: Case, rng: np.random.Generator, who: Who, share: float, what: str, able: Callable[[Device], bool]
) -> list[str]:
    """Choose among the `able` devices, which errors call `what`. One that already has a fault is not drawn again."""
    names = [device.name for device in case.devices if able(device)]
    if isinstance(who, Sequence):
        if wrong := [name for name in who if name not in names]:
            raise InputError(
                *(f'"{name}" is not {what}.{did_you_mean(name, case.truth.keys() - {name})}' for name in wrong)
            )
        return list(dict.fromkeys(who))
    hit = {fault.device for fault in case.faults if fault.kind not in _MAY_COINCIDE}
    names = [name for name in names if name not in hit]
    if isinstance(who, int) and who > len(names):
        raise InputError(f"The fault needs {what}: {who} were asked for, and {len(names)} are left.")
    count = who if isinstance(who, int) else max(1, round((who or share) * len(names)))
    return [names[k] for k in sorted(rng.permutation(len(names))[:count])]


def feeders(grid: Grid) -> dict[str, str]:
    """Bus -> feeder, in all areas."""
    return {bus: name for part in grid.split().values() for bus, name in feeder_of(Network(part)).items()}


def busiest_feeder(case: Case) -> tuple[str, frozenset[str]]:
    """The name and the buses of the feeder with the most boxes, and among those the one with the most meters."""
    feeder = feeders(case.scenario.grid)
    meters = Counter(feeder[str(device.bus)] for device in case.scenario.devices)
    boxes = Counter(feeder[str(device.bus)] for device in case.scenario.devices if device.kind == "box")
    if not (names := [name for name in meters if name != BUSBAR]):
        raise InputError("The fault needs a feeder with a meter, and all meters are at a transformer.")
    chosen = max(names, key=lambda name: (boxes[name], meters[name]))
    return chosen, frozenset(bus for bus, name in feeder.items() if name == chosen)


def when(case: Case, rng: np.random.Generator, at: datetime | None) -> int:
    """The slot of `at`, or a random one with time before and after it."""
    timeline = case.scenario.timeline
    return timeline.slot(at) if at else int(timeline.slots * rng.uniform(0.3, 0.8))


def with_fault(case: Case, fault: Fault, distortions: Iterable[Distortion] = ()) -> Case:
    return replace(case, faults=(*case.faults, fault), distortions=(*case.distortions, *distortions))
