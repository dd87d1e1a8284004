import pytest

from central.jobs.due import QUIET_S, RETRY_S, TICK_S, Schedule
from central.store.readings.inbox import Arrival
from phasewatch.model.areas import Area
from phasewatch.model.devices import Device

BOXES = ("b0", "b1", "b2")
AREA = Area("north", tuple(Device(name, "box") for name in BOXES))


@pytest.fixture
def schedule():
    """Its area was estimated up to slot 100, a full hour, at time 0."""
    schedule = Schedule(900, 6 * 3600)
    schedule.plan({"north": AREA}, {"north": "plan"}, {}, 0)
    assert schedule.start(1, 0) == [(AREA, "plan")]
    schedule.finish("north", 100, dict.fromkeys(BOXES, 99), 0)
    return schedule


def arrive(schedule, devices, slot, now):
    schedule.arrive([Arrival("north", device, slot * 900, slot * 900, 0) for device in devices], now)


def test_a_job_is_due_when_most_boxes_have_completed_an_hour(schedule):
    arrive(schedule, BOXES, 102, 10)
    arrive(schedule, ["b0"], 5000, 10)
    assert not schedule.start(1, 100)
    arrive(schedule, ["b1"], 103, 100)
    assert schedule.start(1, 100)


def test_hours_that_pass_during_a_run_share_the_next(schedule):
    arrive(schedule, BOXES, 103, 10)
    assert schedule.start(1, 10)
    for slot in range(104, 200):
        arrive(schedule, BOXES, slot, 11)
        assert not schedule.start(1, 11)
    schedule.finish("north", 104, dict.fromkeys(BOXES, 103), 12)
    assert schedule.start(1, 13)
    schedule.finish("north", 200, dict.fromkeys(BOXES, 199), 14)
    assert not schedule.start(1, 100)


def test_late_data_is_due_once_no_more_comes(schedule):
    arrive(schedule, ["b2"], 50, 10)
    assert not schedule.start(1, 10 + QUIET_S / 2)
    assert schedule.start(1, 10 + QUIET_S)


def test_a_silent_area_runs_on_the_tick_and_a_failed_run_is_tried_again(schedule):
    assert not schedule.start(1, TICK_S - 1)
    assert schedule.start(1, TICK_S)
    schedule.fail("north", TICK_S)
    assert not schedule.start(1, TICK_S + RETRY_S / 2)
    assert schedule.start(1, TICK_S + RETRY_S)
