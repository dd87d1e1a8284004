"""Faults to inject. Each takes a case and random numbers, and returns the changed case, with its truth.

They combine in any order, and with noise. `who` is a number of devices or their names, and `at` a time.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from inspect import signature
from typing import Any

from phasewatch.errors import InputError, did_you_mean
from simulator.case import Case
from simulator.faults.events import feeder_outage, outage, phase_outage, reconnected, tap_change
from simulator.faults.meters import (
    any_order,
    clock,
    drift,
    foreign,
    frozen,
    gaps,
    impossible,
    late_box,
    miswired,
    miswired_alike,
    rounding,
)
from simulator.faults.records import wrong_grid, wrong_record
from simulator.physics.timeline import parse_time
from simulator.scenario import stream

FAULTS: Mapping[str, Callable[..., Case]] = {
    fault.__name__.replace("_", "-"): fault
    for fault in (
        *(miswired, miswired_alike, any_order, foreign, clock, frozen, impossible, gaps, late_box, drift, rounding),
        *(reconnected, outage, feeder_outage, phase_outage, tap_change, wrong_record, wrong_grid),
    )
}


def inject(case: Case, faults: Iterable[str], seed: int = 0) -> Case:
    """Apply faults written as NAME[:COUNT or :DEVICE,DEVICE][@TIME], such as `reconnected:hems007@2025-03-20`."""
    for position, text in enumerate(faults):
        parts = re.fullmatch(r"([^:@]*)(?::([^@]*))?(?:@(.*))?", text, re.DOTALL)
        name, who, at = parts.groups() if parts else (text, None, None)
        if name not in FAULTS:
            raise InputError(f'"{name}" is not a fault: use {", ".join(FAULTS)}.{did_you_mean(name, FAULTS)}')
        options: dict[str, Any] = {}
        if who is not None:
            options["who"] = int(who) if re.fullmatch("[0-9]{1,9}", who) else who.split(",")
        if at is not None:
            options["at"] = parse_time(at)
        for option in options.keys() - signature(FAULTS[name]).parameters.keys():
            raise InputError(f'The fault "{name}" takes no {"time" if option == "at" else "devices"}.')
        rng = stream(seed, f"fault {position} {name} {case.scenario.seed} {len(case.faults)}")
        case = FAULTS[name](case, rng, **options)
    return case
