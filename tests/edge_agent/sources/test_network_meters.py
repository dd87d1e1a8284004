"""Meters behind a local broker, and Shellies over HTTP."""

import base64
import json
import math
import threading
from contextlib import closing, contextmanager
from datetime import datetime
from hashlib import sha256
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.request import parse_http_list, parse_keqv_list

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from edge_agent.sources import payload
from edge_agent.sources.base import MeterError
from edge_agent.sources.payload import Pick
from tests.edge_agent.meters import Peer, meter, samples_from
from tests.servers import wait_for

THREE = {0: 230.1, 1: 229.8, 2: 231.0}
ONE = {0: 230.1}
EM = {"id": 0, "a_voltage": 230.1, "b_voltage": 229.8, "c_voltage": 231.0}
LOCAL_NOON = datetime(2026, 7, 5, 12).timestamp()  # noqa: DTZ001


def notification(**components):
    return {"method": "NotifyStatus", "params": {"ts": 1767571200.5, **components}}


CASES = {
    "shelly-gen1": ("shellies/em", {f"/emeter/{k}/voltage": str(v) for k, v in THREE.items()}, THREE, None),
    "shelly-gen2 event": ("pro", {"/events/rpc": notification(**{"em:0": EM})}, THREE, 1767571200.5),
    "shelly-gen2 status": ("pro", {"/status/em:0": EM}, THREE, None),
    "shelly-gen2 em1": ("pro", {f"/status/em1:{k}": {"voltage": v} for k, v in THREE.items()}, THREE, None),
    "shelly-gen2 plug": ("plug", {"/status/switch:0": {"voltage": 230.1}}, ONE, None),
    "tasmota one": ("tele/p", {"/SENSOR": '{"T":nan,"ENERGY":{"Factor":-inf,"Voltage":"230.1"}}'}, ONE, None),
    "tasmota three": (
        "tele/p",
        {"/SENSOR": {"Time": "2026-07-05T12:00:00", "ENERGY": {"Voltage": list(THREE.values())}}},
        THREE,
        LOCAL_NOON,
    ),
    "zigbee2mqtt": ("z/m", {"": {"voltage": 230.1, "voltage_phase_b": 229.8, "voltage_phase_c": 231}}, THREE, None),
    "victron": ("N/c0/grid/30", {f"/Ac/L{k + 1}/Voltage": {"value": v} for k, v in THREE.items()}, THREE, None),
    "openems": (
        "edge/edge0/channel/meter0",
        {f"/VoltageL{k + 1}": str(round(v * 1000)) for k, v in THREE.items()},
        THREE,
        None,
    ),
}


@contextmanager
def listening(broker, **table):
    """A subscribed source, and what its first read gave."""
    with closing(meter(source="mqtt", address=broker.url, **table).open(900)) as source:
        yield source, source.read()


@pytest.mark.parametrize("case", CASES)
def test_presets(broker, case):
    base, messages, expected, meter_time_s = CASES[case]
    table = {"preset": case.split()[0], "topic": base, "channels": len(expected)}
    scale = meter(source="mqtt", address=broker.url, **table).volts_per_unit
    heard = []
    with listening(broker, **table) as (source, _), Peer(broker.port) as device:
        for leaf, message in messages.items():
            device.say(base + leaf, message)

        def volts():
            heard.extend(source.read())
            found = {channel: value * scale for sample in heard for channel, value in sample.raw.items()}
            return len(found) == len(expected) and found

        assert wait_for(volts, "every channel", 20) == pytest.approx(expected)
    assert heard[-1].meter_time_s == meter_time_s


def test_a_free_topic_and_paths(broker):
    with listening(broker, topic="m", path=["u.0.v", "u.1.v", "u.2.v"]) as (source, _), Peer(broker.port) as device:
        device.say("m", {"u": [{"v": "230,1"}, {"v": "NaN"}, {"v": None}]})
        first, *others = samples_from(source)[0].raw.values()
    assert (first, list(map(math.isnan, others))) == (230.1, [True, True])


def test_a_retained_message_is_never_a_sample(broker):
    with Peer(broker.port) as device:
        device.say("m", "230.1", retain=True)
    with listening(broker, topic="m") as (source, early):
        (sample, *_) = early or samples_from(source)
        assert (sample.raw, sample.rejected) == ({}, "retained")
        assert "only a retained message" in source.explain_silence()


def test_a_notification_without_a_voltage_repeats_nothing():
    (picks, *_) = meter(source="mqtt", address="mqtt://h", preset="shelly-gen2", topic="p", channels=3).topics.values()
    assert payload.take(notification(**{"em:0": {"a_current": 2.0}}), picks).raw == {}
    assert payload.take(notification(**{"em:0": {"b_voltage": 229.8}}), picks).raw == {1: 229.8}


def test_settings_that_match_nothing_show_what_arrives_but_no_values(broker):
    with listening(broker, topic="tele/plug/SENSOR", path="Voltage") as (source, _), Peer(broker.port) as device:

        def advice_after(topic, words):
            device.say(topic, {"key": "hunter2", "ENERGY": {"Voltage": 230}})
            assert not any(sample.raw for sample in source.read())
            return words in source.explain_silence() and source.explain_silence()

        assert "Nothing at all" in source.explain_silence()
        advice = wait_for(lambda: advice_after("tele/Plug/SENSOR", "'tele/Plug/SENSOR'"), "the topic")
        advice += wait_for(lambda: advice_after("tele/plug/SENSOR", "'ENERGY.Voltage'"), "the path")
    assert "hunter2" not in advice


def test_victron_is_kept_awake_and_its_empty_payloads_are_missing(broker, monkeypatch):
    monkeypatch.setattr("edge_agent.sources.mqtt._VICTRON_KEEPALIVE_S", 0.1)
    with Peer(broker.port) as gx, listening(broker, preset="victron", topic="N/c0/grid/30", channels=1) as (source, _):
        wait_for(lambda: source.read() or len(gx.on("R/c0/keepalive")) > 1, "two keepalives")
        first, second, *_ = gx.on("R/c0/keepalive")
        assert (first, json.loads(second)) == (b"", {"keepalive-options": ["suppress-republish"]})
        gx.say("N/c0/grid/30/Ac/L1/Voltage", "")
        assert samples_from(source)[0].raw == {}


def test_the_local_broker_may_restart(broker):
    with listening(broker, topic="m") as (source, _):
        broker.kill()
        with pytest.raises(MeterError):
            samples_from(source)
        broker.start()
        source.read()
        with Peer(broker.port) as device:
            device.say("m", "230.1")
        assert samples_from(source)[0].raw == ONE


@given(st.binary(max_size=60) | st.text('{}[]":,.\\anv019e-', max_size=30).map(str.encode))
@example(b"[" * 60_000)
@example(b'"\\' * 30_000)
@example(b'{"a": ' + b"9" * 9000 + b"}")
@example(b'{"a": "0001-01-01T00:00:00"}')
def test_no_payload_raises(data):
    document = payload.parse(data)
    sample = payload.take(document, [Pick("", 0), Pick("a.0", 1), Pick("a", 2), Pick("a", None)])
    assert all(isinstance(value, float) for value in sample.raw.values())
    assert payload.describe(document)


@contextmanager
def shelly(pages, allows=lambda header, path: True, challenge=""):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            allowed = allows(self.headers.get("Authorization", ""), self.path)
            self.send_response(404 if self.path not in pages else 200 if allowed else 401)
            self.send_header("WWW-Authenticate", challenge)
            self.end_headers()
            self.wfile.write(json.dumps(pages.get(self.path) if allowed else None).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def poll(address, **table):
    return meter(source="shelly", address=address, **{"channels": 3, **table}).open(900).poll()


def digest_is_right(header, path):
    def h(text):
        return sha256(text.encode()).hexdigest()

    if not header.startswith("Digest "):
        return False
    f = parse_keqv_list(parse_http_list(header.removeprefix("Digest ")))
    return f["response"] == h(f"{h('admin:shellypro3em-1:pw')}:77:{f['nc']}:{f['cnonce']}:auth:{h('GET:' + path)}")


def test_a_gen2_shelly_with_a_password():
    pages = {"/rpc/Shelly.GetStatus": {"em:0": EM, "sys": {"unixtime": 1767571200}}}
    with shelly(
        pages, digest_is_right, 'Digest qop="auth", realm="shellypro3em-1", nonce="77", algorithm=SHA-256'
    ) as url:
        sample = poll(url, password="pw")
        with pytest.raises(MeterError, match="missing or wrong"):
            poll(url, password="other")
    assert (sample.raw, sample.meter_time_s) == (THREE, 1767571200)


def test_a_gen1_shelly_with_a_password():
    right = "Basic " + base64.b64encode(b"admin:pw").decode()
    pages = {"/status": {"emeters": [{"voltage": volts} for volts in THREE.values()]}}
    with shelly(pages, lambda header, _: header == right, 'Basic realm="shelly"') as url:
        assert poll(url, password="pw").raw == THREE


def test_another_server_is_not_taken_for_a_shelly():
    with shelly({}) as url, pytest.raises(MeterError, match="Is it a Shelly"):
        poll(url)
    with pytest.raises(MeterError, match="cannot be reached"):
        poll(url)
