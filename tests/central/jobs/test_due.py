import pytest

from central.jobs.due import QUIET_S, RETRY_S, TICK_S, Agenda
from central.store.readings.inbox import Arrival
from phasewatch.model.areas import Area
from phasewatch.model.devices import Device

BOXES = ("b0", "b1", "b2")
AREA = Area("north", tuple(Device(name, "box") for name in BOXES))


@pytest.fixture
def agenda():
    """Its area was estimated up to slot 100, a full hour, at time 0."""
    agenda = Agenda(900)
    agenda.plan({"north": AREA}, {"north": "plan"}, {}, 0)
    assert agenda.start(1, 0) == [(AREA, "plan")]
    agenda.finish("north", 100, dict.fromkeys(BOXES, 99), 0)
    return agenda


def arrive(agenda, devices, slot, now):
    agenda.arrive([Arrival("north", device, slot * 900, slot * 900, 0) for device in devices], now)


def test_a_job_is_due_when_most_boxes_have_completed_an_hour(agenda):
    arrive(agenda, BOXES, 102, 10)
    arrive(agenda, ["b0"], 5000, 10)
    assert not agenda.start(1, 100)
    arrive(agenda, ["b1"], 103, 100)
    assert agenda.start(1, 100)


def test_hours_that_pass_during_a_run_share_the_next(agenda):
    arrive(agenda, BOXES, 103, 10)
    assert agenda.start(1, 10)
    for slot in range(104, 200):
        arrive(agenda, BOXES, slot, 11)
        assert not agenda.start(1, 11)
    agenda.finish("north", 104, dict.fromkeys(BOXES, 103), 12)
    assert agenda.start(1, 13)
    agenda.finish("north", 200, dict.fromkeys(BOXES, 199), 14)
    assert not agenda.start(1, 100)


def test_late_data_is_due_once_no_more_comes(agenda):
    arrive(agenda, ["b2"], 50, 10)
    assert not agenda.start(1, 10 + QUIET_S / 2)
    assert agenda.start(1, 10 + QUIET_S)


def test_a_silent_area_runs_on_the_tick_and_a_failed_run_is_tried_again(agenda):
    assert not agenda.start(1, TICK_S - 1)
    assert agenda.start(1, TICK_S)
    agenda.fail("north", TICK_S)
    assert not agenda.start(1, TICK_S + RETRY_S / 2)
    assert agenda.start(1, TICK_S + RETRY_S)
