"""A town of any size in no time: voltage drops that are linear in random loads, with no power flow."""

from dataclasses import replace

import numpy as np

from phasewatch.estimation.transformers.town import find_transformers
from phasewatch.grid.elements import Grid, Transformer
from phasewatch.model.areas import Area
from phasewatch.model.devices import Device, channel_names
from phasewatch.model.readings import Readings, slot_time
from phasewatch.model.results import PHASES, Estimate, Outcome
from phasewatch.settings import Settings

SETTINGS = Settings(slot_s=3600)
FIRST_SLOT = 480_000
FEEDERS = 3


class LinearTown:
    """Areas t0, t1, ... stand in a row on one supply. Each has a box at its transformer, and three feeders.

    Home k of an area is on feeder k % 3 and on phase k // 3 % 3. The records start right; `listed` may be edited.
    """

    def __init__(self, areas, homes=36, days=20, seed=0):
        rng, slots = np.random.default_rng(seed), 24 * days
        supply = 235 + np.convolve(rng.normal(0, 0.5, slots + 23), 0.9 ** np.arange(24), "valid")
        feeder, phase, depth = np.arange(homes) % FEEDERS, np.arange(homes) // FEEDERS % 3, np.arange(1, homes + 1)
        # A load lowers its own phase, and raises the other two by the drop in the neutral.
        lines = np.equal.outer(feeder, feeder) * np.minimum.outer(depth, depth) / homes
        volts_per_kw = 0.5 * lines * np.where(np.equal.outer(phase, phase), 1, -0.25)
        self.volts, self.true_area, self.truth = {}, {}, {}
        for number in range(areas):
            area, kw = f"t{number}", rng.exponential(0.6, (slots, homes))
            busbar = supply[:, None] - 0.15 * kw @ np.equal.outer(phase, range(3))
            at_homes = busbar[:, phase] - kw @ volts_per_kw
            meters = [(f"{area}-box", PHASES, busbar)]
            meters += [(f"{area}-{k:02}", PHASES[phase[k]], at_homes[:, [k]]) for k in range(homes)]
            for name, phases, volts in meters:
                self.volts[name] = (volts + rng.normal(0, 0.05, volts.shape)).round(1).astype(np.float32)
                self.true_area[name], self.truth[name] = area, phases
        self.listed, self.slots = dict(self.true_area), FIRST_SLOT + np.arange(slots)

    def feeder(self, area, number):
        return [name for name, true in self.true_area.items() if true == area and "box" not in name][number::FEEDERS]

    def areas(self, coordinates=False):
        members = {area: [] for area in self.true_area.values()}
        for name, area in self.listed.items():
            members[area].append(Device(name, "box" if "box" in name else "hems", area=area))
        areas = {name: Area(name, tuple(devices)) for name, devices in members.items()}
        for k, (name, area) in enumerate(areas.items() if coordinates else ()):
            areas[name] = replace(area, grid=Grid((Transformer(name, 400),), (), (), {name: (500.0 * k, 0.0)}))
        return areas

    def readings(self):
        channels = tuple(c for name, volts in self.volts.items() for c in channel_names(name, volts.shape[1]))
        return Readings(channels, self.slots, np.hstack(list(self.volts.values())))

    def outcomes(self, areas):
        """The worst that an estimate of each area alone could give: every device is confirmed where it is listed."""
        end = slot_time(int(self.slots[-1]) + 1, SETTINGS.slot_s)

        def row(device):
            return Estimate(device.name, device.area, "1", self.truth[device.name], 1, "confirmed", len(self.slots), "")

        return [Outcome(name, end, tuple(map(row, area.devices)), ()) for name, area in areas.items()]

    def compared(self, coordinates=False):
        areas = self.areas(coordinates)
        return find_transformers(areas, SETTINGS, self.readings(), self.outcomes(areas))

    def misplaced(self):
        """Device -> its true area and phase, for those that are listed under another area."""
        return {name: (area, self.truth[name]) for name, area in self.true_area.items() if area != self.listed[name]}


def suggestions(outcomes):
    return {r.device: (r.suggested_area, r.phase) for o in outcomes for r in o.estimates if r.status == "foreign"}
