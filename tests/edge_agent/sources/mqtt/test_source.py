"""Meters behind a broker in the home."""

import getpass
import json
import math
import re
import tomllib
from contextlib import closing, contextmanager
from datetime import datetime

import pytest

from edge_agent.sources import payload
from edge_agent.sources.base import MeterError
from tests.edge_agent.meters import Peer, meter, samples_from
from tests.servers import Mosquitto, wait_for

THREE = {0: 230.1, 1: 229.8, 2: 231.0}
ONE = {0: 230.1}
EM = {"id": 0, "a_voltage": 230.1, "b_voltage": 229.8, "c_voltage": 231.0}
LOCAL_NOON = datetime(2026, 7, 5, 12).timestamp()  # noqa: DTZ001


def notification(**components):
    return {"method": "NotifyStatus", "params": {"ts": 1767571200.5, **components}}


def keyed(prefix, names):
    return {prefix + name: volts for name, volts in zip(names, THREE.values(), strict=True)}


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
    **{
        f"zigbee2mqtt {names[0]}": ("z/m", {"": {"voltage": 230.3} | keyed("voltage_", names)}, THREE, None)
        for names in ("abc", "XYZ", ("l1", "l2", "l3"), ("phase_a", "phase_b", "phase_c"))
    },
    "victron multiplus": (
        "N/c0/vebus/276",
        {f"/Ac/ActiveIn/L{k + 1}/V": {"value": v} for k, v in THREE.items()},
        THREE,
        None,
    ),
    "victron": ("N/c0/grid/30", {f"/Ac/L{k + 1}/Voltage": {"value": v} for k, v in THREE.items()}, THREE, None),
    "openems": (
        "edge/edge0/channel/meter0",
        {f"/VoltageL{k + 1}": str(round(v * 1000)) for k, v in THREE.items()},
        THREE,
        None,
    ),
}


@pytest.fixture(autouse=True)
def short_replay_window(monkeypatch):
    monkeypatch.setattr("edge_agent.sources.mqtt.retained.REPLAY_WINDOW_S", 0.2)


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
    assert payload.select(notification(**{"em:0": {"a_current": 2.0}}), picks).raw == {}
    assert payload.select(notification(**{"em:0": {"b_voltage": 229.8}}), picks).raw == {1: 229.8}


def test_settings_that_match_nothing_show_what_arrives_but_no_values(broker):
    with listening(broker, topic="tele/plug/SENSOR", path="Voltage") as (source, _), Peer(broker.port) as device:

        def advice_after(topic, words):
            device.say(topic, {"key": "hunter2", "ENERGY": {"Voltage": 0}})
            assert not any(sample.raw for sample in source.read())
            return words in source.explain_silence() and source.explain_silence()

        assert "Nothing at all" in source.explain_silence()
        advice = wait_for(lambda: advice_after("tele/Plug/SENSOR", "'tele/Plug/SENSOR'"), "the topic")
        advice += wait_for(lambda: advice_after("tele/plug/SENSOR", "'ENERGY.Voltage'"), "the path")
    assert "hunter2" not in advice


METER = {"Time": "2026-07-05T12:00:00", "": {"16_7_0": 229, "36_7_0": 110} | keyed("", ["32_7_0", "52_7_0", "72_7_0"])}


@pytest.mark.parametrize(
    ("table", "messages"),
    [
        ({"preset": "tasmota", "topic": "tele/meter"}, {"tele/meter/SENSOR": METER}),
        (
            {"preset": "tasmota", "topic": "tele/metre"},
            {"tele/meter/SENSOR": {"ENERGY": {"Voltage": [*THREE.values()]}}},
        ),
        (
            {"preset": "shelly-gen1", "topic": "m"},
            {f"reader/L{k + 1}/voltage": round(10 * v) for k, v in THREE.items()},
        ),
    ],
)
def test_the_suggested_settings_read_the_voltages_that_a_preset_misses(broker, table, messages):
    def send():
        for topic, message in {"tele/plug/SENSOR": {"ENERGY": {"Voltage": 240}}, **messages}.items():
            device.say(topic, message)

    with Peer(broker.port) as device:
        with listening(broker, channels=3, **table) as (source, _):
            send()
            advice = wait_for(
                lambda: [source.read()] and re.search("arrive: (.*= 3)", source.explain_silence()), "advice"
            )
        suggested = tomllib.loads(advice[1].replace("; ", "\n"))
        with listening(broker, **suggested) as (source, _):
            send()
            samples = samples_from(source, len(messages))
    volts = {k: value * suggested.get("scale", 1) for sample in samples for k, value in sample.raw.items()}
    assert volts == pytest.approx(THREE)


@pytest.mark.parametrize(
    "table",
    [
        {"preset": "victron", "topic": "N/c0/grid/30", "channels": 1},
        {"topic": "N/c0/vebus/276/Ac/Out/L1/V", "path": "value"},
    ],
)
def test_victron_gets_the_keep_alive_that_its_firmware_understands(broker, monkeypatch, table):
    monkeypatch.setattr("edge_agent.sources.mqtt.victron.INTERVAL_S", 0.1)
    with Peer(broker.port) as gx, listening(broker, **table) as (source, _):
        wait_for(lambda: source.read() or len(gx.on("R/c0/keepalive")) > 2, "three keep-alives")
        assert set(gx.on("R/c0/keepalive")) == {b""}
        gx.say("N/c0/full_publish_completed", {"value": 1767571200})
        option = wait_for(lambda: source.read() or gx.on("R/c0/keepalive")[-1], "the option")
    assert json.loads(option) == {"keepalive-options": ["suppress-republish"]}


def test_a_user_who_may_only_read_still_gets_victron_topics_by_path(tmp_path):
    (tmp_path / "acl").write_text("topic readwrite N/#")
    topic, extra = "N/c0/grid/30/Ac/L1/Voltage", f"acl_file {tmp_path}/acl\nuser {getpass.getuser()}"
    with Mosquitto(tmp_path, extra) as broker, listening(broker, topic=topic, path="value") as (source, _):
        assert [source.read(), source.read()] == [[], []]
        with Peer(broker.port) as gx:
            gx.say(topic, {"value": 230.1})
        assert samples_from(source)[0].raw == ONE


def test_an_empty_message_withdraws_the_value(broker):
    with Peer(broker.port) as gx, listening(broker, preset="victron", topic="N/c0/grid/30", channels=3) as (source, _):
        gx.say("N/c0/grid/30/Ac/L2/Voltage", "")
        assert samples_from(source)[0].raw == pytest.approx({1: math.nan}, nan_ok=True)


@pytest.mark.parametrize(
    ("preset", "level", "online", "offline"),
    [
        ("tasmota", "LWT", "Online", "Offline"),
        ("shelly-gen2", "online", "true", "false"),
        ("zigbee2mqtt", "availability", {"state": "online"}, {"state": "offline"}),
    ],
)
def test_a_meter_that_is_announced_as_offline_says_so(broker, preset, level, online, offline):
    with Peer(broker.port) as device, listening(broker, preset=preset, topic="m", channels=1) as (source, _):
        device.say(f"m/{level}", online)
        device.say(f"m/{level}", offline)
        assert [sample.offline for sample in samples_from(source)] == [True]
        assert "offline" in source.explain_silence()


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
