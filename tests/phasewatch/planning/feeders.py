"""Small areas for the tests of planning."""

import numpy as np

from phasewatch.grid.elements import Grid, Line, Load, Transformer
from phasewatch.model.areas import Area
from phasewatch.model.devices import Device
from phasewatch.model.results import Estimate


def row(device, phase, status="confirmed", probability=1.0):
    return Estimate(device, "", "", phase, probability, status, 100, "")


def street(phases, kwh=None, length_km=0.05, more=()):
    """Home k is `hk` at bus `nk`, the k-th along one feeder. A phase of "-" is a home without a meter."""
    count = len(phases)
    buses = ["t", *(f"n{k}" for k in range(count))]
    lines = [Line(buses[k], buses[k + 1], km, 0.4, 0.08) for k, km in enumerate(np.broadcast_to(length_km, count))]
    loads = [Load(f"n{k}", len(phases[k]), kwh and kwh[k]) for k in range(count)]
    grid = Grid((Transformer("t", 250),), tuple(lines), (*loads, *more))
    metered = [k for k in range(count) if phases[k] != "-"]
    area = Area("t", tuple(Device(f"h{k}", "hems", f"n{k}") for k in metered), grid)
    return area, [row(f"h{k}", phases[k]) for k in metered]


def true_rows(case):
    return [row(name, phases) for name, phases in case.truth.items()]
