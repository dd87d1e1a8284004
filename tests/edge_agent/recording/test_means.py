import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.recording.means import Means


def means_of(messages, channels=1, hold_s=900, reports_changes=True):
    """The readings by slot number. A message is its time, and its volts by channel or for the first channel."""
    means, readings = Means(900, channels, hold_s, reports_changes), []
    for steady_s, volts in messages:
        means.add(steady_s, volts if isinstance(volts, dict) else {0: volts})
        readings += means.close(steady_s, 0)
    readings += means.close(10**6, 0)
    return {reading.start_s // 900: reading.volts if channels > 1 else reading.volts[0] for reading in readings}


def test_a_burst_of_changes_weighs_only_as_long_as_it_lasts():
    flicker = [(second, 224.0 + second % 2) for second in range(90)]
    assert means_of([*flicker, (90, 232.0), (950, 232.0)]) == {0: 231.25, 1: 232}


def test_a_value_is_carried_into_the_next_slot():
    assert means_of([(800, 230.0), (1500, 236.0), (1800, None)]) == {0: 230, 1: 232}


def test_the_last_value_of_a_meter_that_dies_is_not_held():
    assert means_of([(0, 230.0), (100, 250.0)]) == {0: 230}
    assert means_of([(0, 230.0), (100, 250.0), (1001, 231.0), (1100, {})]) == {0: 230, 1: 231}


def test_any_message_shows_that_the_other_channels_still_hold():
    messages = [(0, {0: 230.0, 1: 230.0, 2: 230.0}), (300, {1: 233.0, 2: 240.0}), (600, {2: None}), (900, {})]
    assert means_of(messages, channels=3) == {0: (230, 232, 235)}


def test_no_value_outlasts_hold():
    alive = [(second, {}) for second in range(60, 5000, 60)]
    assert means_of([(0, 230.0), *alive], hold_s=2000) == {0: 230, 1: 230, 2: 230}


def test_a_lone_sample_is_its_slot_s_reading():
    assert means_of([(100, 230.0), (3700, 231.0)]) == {0: 230, 4: 231}


def test_regular_samples_give_the_plain_mean_without_a_lag():
    samples = [(150 + 300 * k, 220.0 + k) for k in range(9)]
    assert means_of(samples, reports_changes=False)[1] == 224


@given(st.lists(st.tuples(st.integers(1, 900), st.integers(200, 260)), min_size=1, max_size=20), st.integers(0, 899))
def test_the_mean_equals_that_of_the_step_function_second_by_second(steps, first_s):
    messages, seconds = [], []
    for duration_s, volts in steps:
        messages.append((first_s + len(seconds), float(volts)))
        seconds += [volts] * duration_s
    slots = {}
    for second, volts in enumerate(seconds, first_s):
        slots.setdefault(second // 900, []).append(volts)
    expected = {slot: sum(values) / len(values) for slot, values in slots.items()}
    assert means_of([*messages, (first_s + len(seconds), None)]) == pytest.approx(expected, abs=2e-3)
