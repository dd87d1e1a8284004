"""Things that happen in the grid. They change the scenario, and so the power flow."""

from dataclasses import replace
from datetime import datetime
from functools import partial

import numpy as np

from phasewatch.arrays import FloatArray
from simulator.case import Case, Distortion, Fault, Stage
from simulator.faults.targets import Who, noted, pick, when
from simulator.scenario import Move


def reconnected(case: Case, rng: np.random.Generator, who: Who = None, at: datetime | None = None) -> Case:
    """A single-phase home moves to another phase, with its load."""
    truth = case.truth
    for name in pick(case, rng, who, 0.02, "a single-phase HEMS", lambda device: len(truth[device.name]) == 1):
        move, old = Move(name, when(case, rng, at), int(rng.integers(1, 3))), case.truth[name]
        case = replace(case, scenario=replace(case.scenario, moves=(*case.scenario.moves, move)))
        time = case.scenario.timeline.time(move.slot)
        case = noted(case, Fault("reconnected", name, time, f"from {old} to {case.truth[name]}"))
    return case


def outage(case: Case, rng: np.random.Generator, at: datetime | None = None, hours: float = 3) -> Case:
    """The supply fails. Boxes read 0 and HEMS fall silent; the means of the slots at either end dip."""
    scenario, first = case.scenario, when(case, rng, at)
    dark = range(first, first + max(1, round(hours / scenario.timeline.slot_h)))
    powered = np.ones((scenario.timeline.slots + len(dark) + 1, 1))
    powered[[first - 1, dark.stop], 0] = rng.uniform(0.5, 1, 2)
    changes = [Distortion(Stage.SENSOR, None, partial(np.multiply, powered[: scenario.timeline.slots]))]
    changes += [Distortion(Stage.SENSOR, device.name, _silent) for device in case.devices if device.kind == "hems"]
    case = replace(case, scenario=replace(scenario, outages=(*scenario.outages, dark)))
    return noted(case, Fault("outage", "", scenario.timeline.time(first), f"no supply for {len(dark)} slots"), changes)


def tap_change(case: Case, rng: np.random.Generator, at: datetime | None = None, step: float | None = None) -> Case:
    """The transformer's own tap is moved for good: by default 2.5 % up or down."""
    scenario, slot, step = case.scenario, when(case, rng, at), step or float(rng.choice([-0.025, 0.025]))
    case = replace(case, scenario=replace(scenario, taps=(*scenario.taps, (slot, step))))
    return noted(case, Fault("tap-change", "", scenario.timeline.time(slot), f"the supply moves by {step:+.1%}"))


def _silent(volts: FloatArray) -> FloatArray:
    return np.where(volts == 0, np.nan, volts)
