import numpy as np
import pandas as pd
import pytest

from phasewatch.errors import InputError
from simulator.case import Case
from simulator.faults import FAULTS, inject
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


def test_all_faults_combine(clean):
    case = inject(clean.noisy(1), FAULTS)
    assert {fault.kind for fault in case.faults} >= FAULTS.keys() - {"miswired-alike", "wrong-record"}
    assert case.voltages.shape == clean.voltages.shape


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("frozn", 'Did you mean "frozen"'),
        ("miswired:box00", "other than the anchor"),
        ("foreign:999", "999 were asked for"),
        ("outage:3", "takes no devices"),
        ("drift@2025-03-04", "takes no time"),
        ("frozen@2031-01-01", "outside the simulation"),
        ("frozen@noon", "not a time"),
    ],
)
def test_a_bad_fault_is_explained(clean, text, message):
    with pytest.raises(InputError, match=message):
        inject(clean, [text])
