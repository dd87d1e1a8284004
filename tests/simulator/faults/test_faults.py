from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from phasewatch.errors import InputError
from simulator.case import Case
from simulator.faults import FAULTS, inject
from simulator.faults.targets import busiest_feeder
from simulator.physics.sampling import Sampling
from simulator.physics.timeline import Timeline
from simulator.varied import town_scenario
from tests.simulator.small import small_scenario

NOON = pd.Timestamp("2025-03-05T12:00Z")


@pytest.fixture(scope="module")
def clean():
    return Case.of(small_scenario())


@pytest.fixture(scope="module")
def home(clean):
    return next(name for name, phase in clean.truth.items() if len(phase) == 1)


def changed(clean, case):
    return {
        column.split(":")[0] for column in clean.voltages if not clean.voltages[column].equals(case.voltages[column])
    }


@pytest.mark.parametrize("name", ["miswired", "foreign", "clock", "frozen", "impossible", "gaps", "drift", "rounding"])
def test_a_meters_fault_changes_exactly_the_devices_on_record(clean, name):
    case = inject(clean, [f"{name}:3"])
    assert [fault.kind for fault in case.faults] == [name] * 3
    assert changed(clean, case) == {fault.device for fault in case.faults}


def test_a_miswired_boxs_truth_names_what_each_channel_reads(clean):
    case = inject(clean, ["miswired:box02", "miswired:box02", "miswired:box03"])
    assert case.truth["box03"] != "ABC"
    for box in ("box02", "box03"):
        for channel, phase in zip("123", case.truth[box], strict=True):
            assert case.voltages[f"{box}:L{channel}"].equals(clean.voltages[f"{box}:L{'ABC'.index(phase) + 1}"])


def test_a_foreign_device_has_no_true_phase(clean, home):
    assert inject(clean, [f"foreign:{home}"]).truth == {**clean.truth, home: ""}


def test_a_late_clock_stamps_readings_later(clean, home):
    case = FAULTS["clock"](clean, np.random.default_rng(0), [home], slots=4)
    assert case.voltages[home].equals(clean.voltages[home].shift(4))


def test_noise_does_not_thaw_a_frozen_meter(clean, home):
    volts = inject(clean, [f"frozen:{home}@{NOON}"]).noisy(1).voltages[home]
    assert volts[NOON:].nunique() == 1
    assert volts[:NOON].is_unique


def test_a_reconnection_moves_the_load_too(clean, home):
    case = inject(clean, [f"reconnected:{home}@{NOON}"])
    old, new = ("ABC".index(each.truth[home]) + 1 for each in (clean, case))
    assert old != new
    assert case.faults[0].time == NOON
    shift = case.voltages - clean.voltages
    assert shift[shift.index < NOON].abs().max().max() < 1e-3
    relief = shift[NOON:].filter(like="box").mean()
    assert relief.filter(like=f"L{old}").sum() == pytest.approx(-relief.filter(like=f"L{new}").sum(), rel=0.3)
    assert abs(relief.filter(like=f"L{old}").sum()) > 0.01


def test_an_outage_and_a_tap_change_hit_everyone_and_move_nobody(clean, home):
    dark = inject(clean, [f"outage@{NOON}"])
    assert dark.voltages.loc[NOON, "box00:L1"] == 0
    assert dark.voltages[home].isna().sum() == 12
    tapped = inject(clean, [f"tap-change@{NOON}"])
    assert (tapped.voltages - clean.voltages)[NOON:].abs().to_numpy() == pytest.approx(5.75, abs=0.5)
    assert dark.truth == tapped.truth == clean.truth


def test_wrong_files_leave_the_readings_alone(clean):
    case = inject(clean, ["wrong-record:2", "wrong-grid:3"])
    assert not changed(clean, case)
    wrong = {d.name for d in case.devices if d.recorded_phase not in (None, case.truth[d.name])}
    assert wrong == {fault.device for fault in case.faults if fault.kind == "contradicted"}
    assert len(wrong) == 2
    assert sum(a.bus != b.bus for a, b in zip(case.devices, clean.devices, strict=True)) == 3
    assert case.grid.lines != clean.grid.lines


def test_all_faults_combine():
    town = Case.of(town_scenario(0, Timeline(2, 3600), areas=3, homes=40))
    feeder_first = sorted(FAULTS, key=lambda name: name != "wrong-feeder")
    case = inject(town.noisy(1), feeder_first)
    assert list(case.voltages) == list(town.voltages.filter(like="hems"))
    assert case.truth.keys() == {device.name for area in case.areas.values() for device in area.devices}
    assert {fault.kind for fault in case.faults} >= {"frozen", "foreign", "phase-outage", "contradicted", "no-grid"}


def test_an_installer_wires_one_feeders_devices_alike(clean):
    case = inject(clean, ["miswired-alike"])
    _, buses = busiest_feeder(clean)
    on_it = {d.name for d in clean.devices if d.bus in buses and len(clean.truth[d.name]) == 3}
    assert changed(clean, case) == on_it
    assert len(on_it) > 1
    assert len({case.truth[name] for name in on_it}) == 1


def test_any_order_spares_the_anchor(clean):
    case = inject(clean, ["any-order"])
    assert case.truth["box00"] == "ABC"
    assert changed(clean, case) == {name for name in case.truth if case.truth[name] != clean.truth[name]}
    assert len({phases for phases in case.truth.values() if len(phases) == 3}) > 3


def test_a_late_box_has_nothing_before_its_time(clean):
    case = inject(clean, [f"late-box:box00@{NOON}"])
    assert changed(clean, case) == {"box00"}
    assert case.voltages["box00:L2"].equals(clean.voltages["box00:L2"].where(clean.voltages.index >= NOON))


@pytest.mark.parametrize(("name", "phases"), [("feeder-outage", 3), ("phase-outage", 1)])
def test_behind_a_fuse_three_phase_meters_log_zero_and_the_others_nothing(clean, name, phases):
    read, (_, buses) = inject(clean.as_built(), [f"{name}@{NOON}"]).voltages.loc[NOON], busiest_feeder(clean)
    dead = set()
    for device in clean.devices:
        for channel, phase in zip(clean.scenario.channels(device.name), clean.truth[device.name], strict=True):
            if not read[channel] > 200:
                assert read[channel] == 0 if ":" in channel else np.isnan(read[channel])
                dead.add((channel, phase))
    lost = {phase for _, phase in dead}
    assert len(lost) == phases
    assert len(dead) == sum(len(lost & set(clean.truth[d.name])) for d in clean.devices if d.bus in buses)


def test_snapshots_see_an_outage_whole_or_not_at_all():
    case = inject(Case.of(replace(small_scenario(1), sampling=Sampling(1, staggered=True))), ["outage"])
    boxes = case.voltages.filter(like="box").to_numpy()
    assert (boxes == 0).any(axis=0).all()
    assert boxes[boxes > 0].min() > 200


def test_without_a_box_the_names_come_from_records_or_checks_or_nowhere(clean):
    bare = inject(clean, ["miswired:box02", "no-box"])
    assert bare.voltages.equals(clean.voltages.filter(like="hems"))
    assert [fault.kind for fault in bare.faults] == ["no-box"]
    assert {(d.kind, d.recorded_phase, d.checked_phase) for d in bare.devices} == {("hems", None, None)}
    records = [(d.recorded_phase, bare.truth[d.name]) for d in inject(bare, ["wrong-record:20%"]).devices]
    wrong = [recorded != true for recorded, true in records if len(true) == 1]
    assert sum(wrong) == round(0.2 * len(wrong))
    checks = {d.name: d.checked_phase for d in inject(bare, ["site-checks"]).devices if d.checked_phase}
    assert len(checks) == 3
    assert checks.items() < bare.truth.items()


def test_without_a_grid_the_area_and_its_anchor_stay(clean):
    [before], [after] = clean.areas.values(), inject(clean, ["no-grid"]).areas.values()
    assert (after.name, after.anchor.name, after.grid) == (before.name, before.anchor.name, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("frozn", 'Did you mean "frozen"'),
        ("miswired:box00", "other than the anchor"),
        ("foreign:999", "999 were asked for"),
        ("gaps:120%", "at most 100%"),
        ("wrong-area", "two transformers"),
        ("wrong-feeder", "two transformers"),
        ("outage:3", "takes no devices"),
        ("drift@2025-03-04", "takes no time"),
        ("frozen@2031-01-01", "outside the simulation"),
        ("frozen@noon", "not a time"),
    ],
)
def test_a_bad_fault_is_explained(clean, text, message):
    with pytest.raises(InputError, match=message):
        inject(clean, [text])
