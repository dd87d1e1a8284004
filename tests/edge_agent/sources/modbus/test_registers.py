"""Register maps and formats, against pymodbus's own servers on sockets and pseudo-terminals."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from edge_agent.sources.base import MeterError
from tests.edge_agent.meters import meter, modbus_rtu, modbus_tcp, terminal, unit, words
from tests.servers import free_port

VOLTS = (230.25, 229.5, 231.75)


def poll(address, **table):
    with closing(meter(source="modbus", address=address, connect_delay="0s", **table).open(900)) as source:
        return list(source.poll().raw.values())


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
    source = meter(source="modbus", address=f"tcp://127.0.0.1:{port}", preset="sdm630", connect_delay="0s").open(900)
    with pytest.raises(MeterError, match="cannot be opened"):
        source.poll()
    with modbus_tcp(unit(inputs={0: words(*VOLTS)}), port=port) as address:
        assert source.poll().raw[2] == VOLTS[2]
        with pytest.raises(MeterError, match="register 19000: it has no such register"):
            poll(address, preset="janitza-umg")
    with pytest.raises(MeterError, match="name and permissions"):
        poll(str(tmp_path / "ttyUSB0"), preset="sdm630")
    with terminal() as (_, dead_bus), pytest.raises(MeterError, match="Check unit, baud"):
        poll(dead_bus, preset="sdm630", timeout="50ms")
