"""Simulated meters on real transports, and a stand-in for central."""

import asyncio
import json
import os
import select
import socket
import struct
import threading
import tty
from contextlib import contextmanager, suppress

from paho.mqtt import client as mqtt
from pydantic import TypeAdapter
from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer

from edge_agent.sources import AnyMeter
from tests.servers import free_port, wait_for


def meter(**table):
    return TypeAdapter(AnyMeter).validate_python(table)


def samples_from(source, count=1):
    found = []
    wait_for(lambda: found.extend(source.read()) or len(found) >= count, f"{count} samples", 20)
    return found


def words(*volts):
    return list(struct.unpack(f">{2 * len(volts)}H", struct.pack(f">{len(volts)}f", *volts)))


def unit(number=1, holding=None, inputs=None):
    """A Modbus device; its registers are {first address: words}."""
    from pymodbus.simulator import DataType, SimData, SimDevice

    def block(registers):
        items = (registers or {60000: [0]}).items()
        return [SimData(first, values=values, datatype=DataType.REGISTERS) for first, values in items]

    bits = [SimData(0, values=[False] * 16, datatype=DataType.BITS)]
    return SimDevice(number, simdata=(bits, list(bits), block(holding), block(inputs)))


@contextmanager
def _serving(make):
    async def start():
        server = make()
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        server = asyncio.run_coroutine_threadsafe(start(), loop).result(20)
        try:
            yield
        finally:
            asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(20)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


@contextmanager
def modbus_tcp(*units, port=None, rtu=False):
    port, framer = port or free_port(), FramerType.RTU if rtu else FramerType.SOCKET
    with _serving(lambda: ModbusTcpServer(list(units), address=("127.0.0.1", port), framer=framer)):
        yield f"{'rtu+' * rtu}tcp://127.0.0.1:{port}"


@contextmanager
def tcp_server(serve):
    """Calls `serve(connection)` in a thread for each client, and gives the port."""
    connections = []

    def one(connection):
        with connection, suppress(OSError):
            serve(connection)

    def accept():
        with suppress(OSError):
            while True:
                connections.append(server.accept()[0])
                threading.Thread(target=one, args=[connections[-1]], daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=accept, daemon=True).start()
        try:
            yield server.getsockname()[1]
        finally:
            for end in (server, *connections):
                with suppress(OSError):
                    end.shutdown(socket.SHUT_RDWR)


@contextmanager
def terminal():
    """A pseudo-terminal: the descriptor of the meter's end, and the name of the gateway's."""
    far, near = os.openpty()
    tty.setraw(near)
    try:
        yield far, os.ttyname(near)
    finally:
        os.close(far)
        os.close(near)


@contextmanager
def modbus_rtu(*units):
    """A bus of two pseudo-terminals, joined."""
    stop = threading.Event()
    with terminal() as (one, gateway), terminal() as (other, meters):

        def carry():
            while not stop.is_set():
                for end in select.select([one, other], [], [], 0.05)[0]:
                    os.write(other if end == one else one, os.read(end, 1024))

        wire = threading.Thread(target=carry)
        wire.start()
        try:
            with _serving(lambda: ModbusSerialServer(list(units), port=meters, baudrate=9600)):
                yield gateway
        finally:
            stop.set()
            wire.join()


class Peer:
    """An MQTT client that notes all it hears. With `answer`, it acknowledges batches as central would."""

    def __init__(self, port, filters=("#",), answer=None):
        self.heard, self.answer = [], answer
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.client.reconnect_delay_set(0.1, 0.1)
        self.ready = threading.Event()
        self.client.on_connect = lambda client, *_: client.subscribe([(text, 1) for text in filters])
        self.client.on_subscribe = lambda *_: self.ready.set()
        self.client.on_message = self._hear
        self.client.connect("127.0.0.1", port)

    def _hear(self, client, _userdata, message):
        self.heard.append((message.topic, bytes(message.payload)))
        if self.answer and message.topic.endswith("/voltage"):
            batch = json.loads(message.payload)
            if "id" in batch and (extra := self.answer(batch)) is not None:
                client.publish(
                    message.topic.removesuffix("voltage") + "ack", json.dumps({"id": batch["id"], **extra}), 1
                )

    def say(self, topic, payload, retain=False):
        text = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        self.client.publish(topic, text, qos=1, retain=retain).wait_for_publish(20)

    def on(self, ending):
        return [payload for topic, payload in list(self.heard) if topic.endswith(ending)]

    def batches(self, device=""):
        return [json.loads(payload) for payload in self.on(f"{device}/voltage")]

    def __enter__(self):
        self.client.loop_start()
        assert self.ready.wait(20)
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()


def store_all(_batch):
    return {}
