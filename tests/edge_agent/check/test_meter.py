import threading

import pytest

from edge_agent.check.meter import check_meter, judge_voltages
from tests.edge_agent.meters import Peer, meter
from tests.servers import wait_for

P1 = meter(source="dsmr", address="/dev/ttyUSB0", channels=3)


@pytest.mark.parametrize(
    ("raw", "good", "words"),
    [
        ({0: 231, 1: 0, 2: 233}, True, "without a neutral"),
        ({0: 231, 2: 233}, True, "without a neutral"),
        ({0: 134, 1: 131, 2: 136}, True, "without a neutral"),
        ({0: 401, 1: 398, 2: 403}, False, "between phases"),
        ({0: 231, 1: 0, 2: 0}, True, "set channels = 1"),
        ({0: 231}, False, "Nothing came for L2 and L3. If the meter has one phase, set channels = 1"),
        ({0: 2314, 1: 2287, 2: 2339}, False, "Is scale = 0.1 right?"),
    ],
)
def test_what_the_voltages_show(raw, good, words):
    passes, text = judge_voltages(P1, raw, None)
    assert (passes, words in text) == (good, True), text


@pytest.mark.parametrize("raw", [{0: 231, 1: 229, 2: 233}, {0: 127, 1: 128, 2: 126}, {0: 120, 1: 121, 2: 0}])
def test_an_ordinary_grid_gets_no_warning(raw):
    passes, text = judge_voltages(P1, raw, 3.0)
    assert (passes, text.count(". ")) == (True, 0)


def test_it_waits_for_every_channel_and_fails_without_one(broker):
    table = meter(source="mqtt", address=broker.url, topic=["u/1", "u/2", "u/3"])
    done, topics = threading.Event(), ["u/1", "u/2"]

    def publish():
        while not done.wait(0.2):
            for topic in topics:
                device.say(topic, "230")

    with Peer(broker.port) as device:
        (publisher := threading.Thread(target=publish)).start()
        try:
            wait_for(lambda: device.heard, "the first message")
            missing = check_meter(table, 900, wait_s=1)
            threading.Timer(4, topics.append, ["u/3"]).start()
            late = check_meter(table, 900, wait_s=30)
        finally:
            done.set()
            publisher.join()
    assert missing == (False, "230.0 V, 230.0 V, none. Nothing came for L3 in 1 s (--wait gives it longer).")
    assert late == (True, "230.0 V, 230.0 V, 230.0 V.")
