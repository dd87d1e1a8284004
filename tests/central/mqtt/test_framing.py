"""The packets alone. The service's tests hold them to two real brokers."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from central.mqtt.framing import Framing, ProtocolError

SIZES = st.sampled_from([0, 1, 120, 127, 128, 16_380, 16_384, 50_000, 200_000, 2_100_000])


def test_the_bytes_are_those_of_the_standard():
    framing = Framing(100)
    framing.publish("a/b", b"hi", retain=True)
    assert (framing.outgoing, framing.in_flight) == (b"\x33\x09\0\3a/b\0\1hi", 1)
    framing.outgoing.clear()
    heard = framing.receive(b"\x40\2\0\1" + b"\xd0\0" + b"\x3a\6\0\1t\1\2x" + b"\x30\4\0\1uy")
    assert (heard, framing.outgoing, framing.in_flight) == ([("t", b"x"), ("u", b"y")], b"\x40\2\1\2", 0)


def test_under_mqtt_5_properties_are_skipped_however_long():
    framing = Framing(100, mqtt5=True)
    framing.publish("a/b", b"hi")
    assert framing.outgoing == b"\x32\x0a\0\3a/b\0\1\0hi"
    long_properties = b"\x30\x87\x80\x08\0\1u\x80\x80\x08" + bytes(1 << 17) + b"y"
    heard = framing.receive(b"\x40\3\0\1\x10" + b"\x32\x09\0\1t\1\2\2\1\1x" + long_properties + b"\xd0\0")
    assert (heard, framing.in_flight, framing.pongs) == ([("t", b"x"), ("u", b"")], 0, 1)
    with pytest.raises(ConnectionError, match="reason code 142"):
        framing.receive(b"\xe0\1\x8e")


@given(
    st.lists(st.tuples(st.text(min_size=1), SIZES), max_size=5),
    st.lists(st.integers(1, 70_000), max_size=30),
    st.booleans(),
)
def test_two_ends_agree_however_the_bytes_are_cut_and_a_huge_payload_is_not_held(messages, reads, mqtt5):
    sender, receiver, heard = Framing(0, mqtt5), Framing(50_000, mqtt5), []
    for topic, size in messages:
        sender.publish(topic, b"v" * size)
    data = bytes(sender.outgoing)
    for size in [1, 1, 1, *reads, len(data)]:
        heard += receiver.receive(data[:size])
        data = data[size:]
    assert [(topic, min(len(payload), 50_001)) for topic, payload in heard] == [
        (t, min(n, 50_001)) for t, n in messages
    ]
    assert all(len(payload) < 120_000 and not payload.strip(b"v") for _, payload in heard)
    sender.receive(bytes(receiver.outgoing))
    assert sender.in_flight == 0


def test_packet_ids_wrap_round_without_zero():
    framing = Framing(0)
    for _ in range(65_536):
        framing.publish("t", b"")
    assert framing.outgoing[-14:] == b"\x32\5\0\1t\xff\xff\x32\5\0\1t\0\1"


@pytest.mark.parametrize("data", [b"\x20\2\0\0", b"\x32\xff\xff\xff\xff\1", b"\x32\3\0\x09t", b"\x34\5\0\1t\0\1"])
def test_what_no_broker_may_send_ends_the_connection(data):
    with pytest.raises(ProtocolError):
        Framing(100).receive(data)
