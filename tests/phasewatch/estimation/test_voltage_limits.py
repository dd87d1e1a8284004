"""Which voltages are a finding. The phases are given, so that only the rule is tested."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phasewatch.errors import InputError
from phasewatch.estimation.voltage_limits import VoltageHistogram, voltage_findings
from phasewatch.estimation.window import Window, fill, slide
from phasewatch.grid.elements import Grid, Line, Transformer
from phasewatch.model.areas import Area
from phasewatch.model.channels import Layout
from phasewatch.model.devices import Device, channel_names
from phasewatch.model.readings import Readings
from phasewatch.model.results import Estimate
from phasewatch.settings import Settings

DAYS = 30
GRID = Grid((Transformer("t", 400),), tuple(Line("t", bus, 0.3, 0.2, 0.08) for bus in ("east", "west")), ())
PHASES = {"east-box": "BCA"} | {f"{bus}-{p}{k}": p for bus in ("east", "west") for p in "ABC" for k in (1, 2)}
EAST_A, WEST_A = ["east-A1", "east-A2"], ["west-A1", "west-A2"]


class Street:
    def __init__(self, nominal=230, slot_s=900):
        self.slot_s, self.per_hour = slot_s, 3600 // slot_s
        names = [channel for name, phase in PHASES.items() for channel in channel_names(name, len(phase))]
        noise = np.random.default_rng(0).normal(1, 0.004, (len(names), DAYS * 24 * self.per_hour))
        self.volts = dict(zip(names, nominal * noise, strict=True))

    def hold(self, channels, volts, hours, start_h=100):
        for channel in channels:
            self.volts[channel][start_h * self.per_hour : round((start_h + hours) * self.per_hour)] = volts
        return self

    def findings(self, grid=GRID, rows=(), **settings):
        devices = (Device(n, "box" if "box" in n else "hems", grid and n.partition("-")[0]) for n in PHASES)
        area, table = Area("t", tuple(devices), grid), np.float32(list(self.volts.values())).T
        layout = Layout(area, self.volts)
        readings = Readings(tuple(self.volts), np.arange(len(table)), table)
        fill(histogram := VoltageHistogram(len(layout.channels)), Window(readings, layout.channels, *[len(table)] * 2))
        sure = {name: Estimate(name, "t", "1", phase, 1, "confirmed", 1, "") for name, phase in PHASES.items()}
        estimates = list((sure | {row.device: row for row in rows}).values())
        return voltage_findings(area, layout, histogram, estimates, Settings(slot_s=self.slot_s, **settings))

    def subjects(self, **more):
        return [finding.subject for finding in self.findings(**more)]


def unsure(device, status="uncertain", group=""):
    return Estimate(device, "t", "1", "A", 0.5, status, 1, "", group=group)


def test_there_is_one_finding_for_each_feeder_and_phase():
    street = Street().hold([*EAST_A, *WEST_A], 200, 12).hold(["east-A2"], 174, 6, start_h=112)
    street.hold(["east-B1", "east-box:L1"], 256, 20)
    low, high, _ = street.findings()
    assert street.subjects() == ["feeder east, phase A", "feeder east, phase B", "feeder west, phase A"]
    assert (low.kind, low.device) == ("voltage", "east-A2")
    assert low.message == (
        "feeder east, phase A: the voltage was below 207 V (230 V -10 %) at 2 meters; "
        "at east-A2 for 18 h, 2.5 % of its readings, down to 174 V"
    )
    assert "above 253 V (230 V +10 %) at 2 meters" in high.message
    assert street.subjects(grid=None) == ["phase A", "phase B"]


@pytest.mark.parametrize("slot_s", [300, 900, 3600])
@pytest.mark.parametrize(
    ("volts", "hours", "found"),
    [(207, 300, 0), (253, 300, 0), (205, 8, 0), (205, 11, 1), (255, 9, 1), (174, 1, 0), (174, 4, 1), (270, 3, 1)],
)
def test_the_voltage_must_stay_outside(slot_s, volts, hours, found):
    assert len(Street(slot_s=slot_s).hold(EAST_A, volts, hours).findings()) == found


@pytest.mark.parametrize("nominal", [120, 127, 133, 230, 277])
@pytest.mark.parametrize(("share", "found"), [(0.88, 1), (0.91, 0), (1.09, 0), (1.11, 1)])
def test_every_level_has_its_own_limits(nominal, share, found):
    assert len(Street(nominal).hold(EAST_A, share * nominal, 24).findings()) == found


@pytest.mark.parametrize(("volts", "found"), [(258, 0), (212, 1), (266, 1)])
def test_240_volts_are_known_by_meters_at_120_or_from_the_settings(volts, found):
    street = Street(240).hold(EAST_A, volts, 24)
    assert len(street.findings(nominal_v=(240,))) == found
    street.hold(["west-B1", "west-B2"], 121, 24 * DAYS, start_h=0).hold(WEST_A, 208, 24 * DAYS, start_h=0)
    assert len(street.findings()) == found


def test_a_feeder_that_is_always_low_is_no_other_level():
    assert Street().hold(EAST_A, 200, 24 * DAYS, start_h=0).subjects() == ["feeder east, phase A"]
    with pytest.raises(InputError, match="not 400"):
        Settings(nominal_v=(400,))


@pytest.mark.parametrize("slot_s", [900, 3600])
@pytest.mark.parametrize("logged", [0, np.nan, 118])
@pytest.mark.parametrize("whole_slots", [0, 1, 2, 9])
def test_daily_outages_are_no_finding(slot_s, logged, whole_slots):
    street = Street(slot_s=slot_s)
    outage = [170, *[logged] * whole_slots, 185]  # the first and the last slot have supply for a part of their time
    for volts in street.volts.values():
        volts.reshape(DAYS, -1)[:, 5 : 5 + len(outage)] = outage
    assert street.findings() == ()


def test_bad_meters_that_stand_alone_and_foreign_ones_are_no_finding():
    street = Street().hold(["east-A1", "east-B1", "west-A1"], 190, 500)
    assert street.findings() == ()
    assert Street().hold(channel_names("east-box", 3), 270, 500).findings() == ()
    assert street.hold(["east-A2"], 190, 500).findings(rows=[unsure("east-A2", "foreign")]) == ()


def test_only_a_confirmed_phase_is_named():
    street = Street().hold(EAST_A, 190, 24)
    assert street.subjects(rows=[unsure("east-A1")]) == ["feeder east, phase not known yet"]
    assert street.subjects(rows=[unsure(name, group="2") for name in EAST_A]) == ["feeder east, group 2"]
    assert street.hold(["east-box:L3"], 190, 24).subjects(rows=[unsure("east-A1")]) == ["feeder east, phase A"]


@given(st.integers(0, 99), st.integers(20, 60), st.lists(st.integers(0, 59), max_size=5))
def test_sliding_gives_the_histogram_of_the_new_window(seed, stop, changed):
    random = np.random.default_rng(seed)
    before = random.choice(np.float32([np.nan, 0, 170, 200, 230, 230, 231, 260]), (60, 2))
    after = before.copy()
    after[changed] = random.choice(np.float32([np.nan, 175, 232]), (len(changed), 2))
    old, new = (
        Window(Readings(("a", "b"), np.arange(60), volts), ("a", "b"), end, 30)
        for volts, end in ((before, 40), (after, stop))
    )
    fill(slid := VoltageHistogram(2), old)
    slide(slid, old, new, np.unique(changed).astype(np.int64))
    fill(whole := VoltageHistogram(2), new)
    np.testing.assert_array_equal(slid.counts, whole.counts)
