"""Modbus and DSMR, over sockets and pseudo-terminals."""

import os
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime

import pytest
from dsmr_parser import telegram_specifications
from dsmr_parser.parsers import TelegramParser
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.sources.base import MeterError
from edge_agent.sources.dsmr import Telegrams
from tests.edge_agent.meters import meter, modbus_rtu, modbus_tcp, samples_from, telegram, terminal, unit, words
from tests.servers import free_port, wait_for

VOLTS = (230.25, 229.5, 231.75)


def poll(address, **table):
    return list(meter(source="modbus", address=address, **table).open(900).poll().raw.values())


@pytest.mark.parametrize(
    ("table", "registers", "expected"),
    [
        ({"preset": "sdm630"}, {"inputs": {0: words(*VOLTS)}}, VOLTS),
        ({"preset": "sdm630", "channels": 1}, {"inputs": {0: words(*VOLTS)}}, VOLTS[:1]),
        ({"preset": "sdm120"}, {"inputs": {0: [0x4366, 0x3334]}}, [230.2]),
        ({"preset": "janitza-umg"}, {"holding": {19000: words(*VOLTS)}}, VOLTS),
        ({"preset": "janitza-umg604"}, {"holding": {1317: words(*VOLTS)}}, VOLTS),
        ({"registers": [5], "word_order": "low-first"}, {"holding": {5: [0x3334, 0x4366]}}, [230.2]),
        ({"registers": [5], "format": "uint32"}, {"holding": {5: [3, 33492]}}, [230_100]),
        (
            {"registers": [30, 10, 20], "format": "int16", "function": 4},
            {"inputs": {10: [2301], 20: [0x8000], 30: [2299]}},
            [2299, 2301, -32768],
        ),
    ],
)
def test_modbus_tcp(table, registers, expected):
    with modbus_tcp(unit(**registers)) as address:
        assert poll(address, **table) == pytest.approx(expected, abs=1e-4)


def test_modbus_rtu_behind_a_tcp_bridge():
    with modbus_tcp(unit(inputs={0: words(*VOLTS)}), rtu=True) as address:
        assert poll(address, preset="sdm630") == list(VOLTS)


def test_two_meters_share_an_rtu_bus():
    units = [unit(number, inputs={0: words(230 + number)}) for number in (1, 2)]
    with modbus_rtu(*units) as port, ThreadPoolExecutor(2) as pool:
        read = list(pool.map(lambda number: poll(port, preset="sdm120", unit=number), [1, 2] * 3))
    assert read == [[231], [232]] * 3


def test_modbus_faults_are_explained_and_pass(tmp_path):
    port = free_port()
    source = meter(source="modbus", address=f"tcp://127.0.0.1:{port}", preset="sdm630").open(900)
    with pytest.raises(MeterError, match="cannot be opened"):
        source.poll()
    with modbus_tcp(unit(inputs={0: words(*VOLTS)}), port=port) as address:
        assert source.poll().raw[2] == VOLTS[2]
        with pytest.raises(MeterError, match="register 19000: it has no such register"):
            poll(address, preset="janitza-umg")
    with pytest.raises(MeterError, match="name and permissions"):
        poll(str(tmp_path / "ttyUSB0"), preset="sdm630")
    with terminal() as (_, dead_bus), pytest.raises(MeterError, match="Check unit, baud"):
        poll(dead_bus, preset="sdm630")


@given(
    st.lists(st.integers(0, 2600).map(lambda tenths: f"{tenths / 10:05.1f}"), min_size=3, max_size=3),
    st.sampled_from(["260705140000S", "260105140000W"]),
    st.integers(1, 300),
)
def test_telegrams_agree_with_dsmr_parser_however_they_are_cut(volts, stamp, size):
    data, reader = telegram(volts, stamp), Telegrams(3)
    stream = data[40:] + data[:90] + data
    (sample,) = [s for at in range(0, len(stream), size) for s in reader.feed(stream[at : at + size])]
    parsed = TelegramParser(telegram_specifications.V5).parse(data.decode())
    assert list(sample.raw.values()) == [float(getattr(parsed, f"INSTANTANEOUS_VOLTAGE_L{k}").value) for k in (1, 2, 3)]
    assert sample.meter_time_s == parsed.P1_MESSAGE_TIMESTAMP.value.timestamp()


def test_the_letter_decides_the_hour_that_comes_twice():
    summer, winter = Telegrams(1).feed(telegram(stamp="261025023000S") + telegram(stamp="261025023000W"))
    assert summer.meter_time_s == datetime(2026, 10, 25, 0, 30, tzinfo=UTC).timestamp() == winter.meter_time_s - 3600


def test_dsmr_on_a_serial_line():
    with terminal() as (far, port), closing(meter(source="dsmr", address=port, channels=3).open(900)) as source:
        assert source.read() == []
        assert "Nothing comes" in source.explain_silence()
        os.write(far, bytes(range(128, 256)))
        wait_for(lambda: source.read() == [] and "Check baud" in source.explain_silence(), "the advice")
        os.write(far, telegram().replace(b"230.1", b"238.1") + telegram(("230.1", "000.0", "231.0"), "269999999999W"))
        corrupt, belgian = samples_from(source, 2)
    assert (corrupt.rejected, corrupt.raw) == ("corrupt", {})
    assert (belgian.raw, belgian.meter_time_s) == ({0: 230.1, 1: 0, 2: 231.0}, None)


def test_dsmr_over_tcp_reconnects():
    with socket.create_server(("127.0.0.1", 0)) as bridge:
        source = meter(source="dsmr", address=f"tcp://127.0.0.1:{bridge.getsockname()[1]}", channels=1).open(900)
        for volts in ("230.1", "231.2"):
            source.read()
            with bridge.accept()[0] as connection:
                connection.sendall(telegram([volts]))
                assert samples_from(source)[0].raw == {0: float(volts)}
            with pytest.raises(MeterError, match="cannot be read"):
                samples_from(source)
