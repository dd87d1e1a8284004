"""On which phase a new single-phase charger or PV inverter does least harm.

A charger lowers its phase's voltage, so it goes where the low voltages are highest. An inverter raises it, so it goes
where the high voltages are lowest. This compares measurements: it is no power flow, and grants no connection.
"""

import numpy as np

from phasewatch.arrays import FloatArray
from phasewatch.grid.feeders import BUSBAR
from phasewatch.model.results import PHASES
from phasewatch.settings import DAY_S
from phasewatch.views.base import View, mean
from phasewatch.views.survey import Survey

_METERS_A_PHASE = 3
_PERCENTILES = (5, 95)
_CLEAR_V = 0.5
"""A smaller lead is within what meters differ by."""


class Choice(View):
    phase: str
    """Empty if the measurements cannot tell."""
    clear: bool
    """Whether it leads the next phase by at least 0.5 V, measured on the bus's own feeder."""
    reason: str


class NearbyVoltage(View):
    phase: str
    meters: list[str]
    low_v: float
    """The 5th percentile of the meters' mean."""
    high_v: float
    """The 95th."""


class Advice(View):
    bus: str | None
    charger: Choice
    pv: Choice
    phases: list[NearbyVoltage]
    basis: str
    """What was measured where."""


def advise(survey: Survey, bus: str | None) -> Advice:
    """`bus` is one of the area's grid, or None for the area as a whole."""
    meters, local, place = _meters_for(survey, bus)
    if not meters:
        return _none(bus, f"No box and no confirmed consumers measure all three phases {place}.")
    volts = np.stack([_level(survey, meters[phase], phase) for phase in PHASES], axis=1)
    volts = volts[np.isfinite(volts).all(axis=1)]
    days = len(volts) * survey.settings.slot_s / DAY_S
    if days < 1:
        return _none(bus, f"The three phases have been measured together for less than a day {place}.")
    low, high = np.percentile(volts, _PERCENTILES, axis=0)
    return Advice(
        bus=bus,
        charger=_choose(low, -low, local, "sags least: 95 % of the time it stays above"),
        pv=_choose(high, high, local, "rises least: 95 % of the time it stays below"),
        phases=[
            NearbyVoltage(phase=phase, meters=meters[phase], low_v=round(low[k], 2), high_v=round(high[k], 2))
            for k, phase in enumerate(PHASES)
        ],
        basis=f"From {days:.1f} days of voltages measured {place}.",
    )


def _meters_for(survey: Survey, bus: str | None) -> tuple[dict[str, list[str]], bool, str]:
    """Each phase's meters, whether they speak for the bus, and where they are."""
    if bus is None:
        everywhere = dict.fromkeys(survey.trusted, 0.0)
        return _nearest(survey, everywhere, len(everywhere)), True, "across the area"
    distances, feeder = survey.distances_ohm(bus), survey.feeders[bus]
    own = {name: ohm for name, ohm in distances.items() if feeder in (BUSBAR, survey.feeder(name))}
    if meters := _nearest(survey, own, _METERS_A_PHASE):
        return meters, True, "near the transformer" if feeder == BUSBAR else "nearby on this feeder"
    # Other feeders have loads of their own, and say nothing about this one.
    shared = {name: ohm for name, ohm in distances.items() if survey.feeder(name) == BUSBAR}
    if meters := _nearest(survey, shared, _METERS_A_PHASE):
        return meters, False, "at the transformer, which does not show this feeder's own imbalance: fit a box on it"
    return {}, False, "on this feeder"


def _nearest(survey: Survey, distances: dict[str, float], most: int) -> dict[str, list[str]]:
    """Voltage falls along a feeder, so phases are best compared in one place: by meters that have all three.

    Single-phase meters are used if all of them are nearer than any of those.
    """
    ranked = sorted(survey.trusted.keys() & distances.keys(), key=lambda name: (distances[name], name))
    whole = [name for name in ranked if len(survey.trusted[name]) == 3]
    mixed = {phase: [name for name in ranked if phase in survey.trusted[name]][:most] for phase in PHASES}
    if not all(mixed.values()):
        return {}
    reach = max(distances[names[-1]] for names in mixed.values())
    near = [name for name in whole if distances[name] <= reach][:most]
    return dict.fromkeys(PHASES, near) if near else mixed


def _level(survey: Survey, meters: list[str], phase: str) -> FloatArray:
    """The meters' mean. Each one's own level is set aside first, so that its gaps cause no steps."""
    volts = np.stack([survey.trusted[name][phase] for name in meters], axis=1).astype(np.float64)
    levels = mean(volts, axis=0)
    return np.asarray(mean(volts - levels, axis=1) + levels.mean())


def _choose(volts: FloatArray, harm: FloatArray, local: bool, why: str) -> Choice:
    best, second, third = np.argsort(harm, kind="stable")
    others = " and ".join(f"{volts[k]:.1f} V on {PHASES[k]}" for k in (second, third))
    reason = f"Phase {PHASES[best]} {why} {volts[best]:.1f} V, against {others}."
    leads = bool(harm[second] - harm[best] >= _CLEAR_V)
    if not leads:
        equals = "The other two do" if harm[third] - harm[best] < _CLEAR_V else f"{PHASES[second]} does"
        reason += f" {equals} about as well."
    return Choice(phase=PHASES[best], clear=leads and local, reason=reason)


def _none(bus: str | None, why: str) -> Advice:
    choice = Choice(phase="", clear=False, reason=why)
    return Advice(bus=bus, charger=choice, pv=choice, phases=[], basis=why)
