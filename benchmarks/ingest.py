"""Messages a second through Mosquitto: validated, committed and acknowledged, against a subscriber that does nothing.

The sender writes ready-made packets to a socket, so that it takes little of the machine. The broker's queue is
unbounded here, as this sender never repeats a message.
"""

import argparse
import itertools
import socket
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from paho.mqtt import client as mqtt

from central.application import Application
from central.config import load_config
from phasewatch import wire
from phasewatch.broker import BrokerSettings
from tests.servers import Mosquitto, wait_for

DEVICES = [f"box{k:02}" for k in range(80)]


def packet(kind: int, body: bytes) -> bytes:
    length, head = len(body), bytearray([kind])
    while length >= 128:
        length, low = divmod(length, 128)
        head.append(low | 128)
    return bytes([*head, length]) + body


def burst(count: int, rows: int) -> bytes:
    """A client's whole conversation: CONNECT, then `count` messages at QoS 1."""
    volts = np.random.default_rng(0).normal(230, 2, (rows, 3)).round(2).tolist()
    packets = [packet(0x10, b"\0\4MQTT\4\2\0\0\0\0")]
    for k, device in zip(range(count), itertools.cycle(DEVICES)):
        topic = wire.topic("default", device, "voltage").encode()
        batch = wire.VoltageBatch(id=f"b{k}", start=datetime(2025, 3, 3, tzinfo=UTC), step=900, volts=volts)
        packets.append(packet(0x32, len(topic).to_bytes(2) + topic + (k % 65535 + 1).to_bytes(2) + batch.encode()))
    return b"".join(packets)


def rate(url: str, data: bytes, count: int, done) -> tuple[float, float]:
    """Messages a second, and this process's CPU time for one in microseconds."""
    broker = BrokerSettings(url=url)
    with socket.create_connection((broker.host, broker.port)) as sender:
        began, cpu = time.perf_counter(), time.process_time()
        sender.sendall(data)
        wait_for(done, "the last message", 300)
        return count / (time.perf_counter() - began), 1e6 * (time.process_time() - cpu) / count


def bare(url: str, data: bytes, count: int) -> tuple[float, float]:
    broker, heard, subscribed = BrokerSettings(url=url), [], []
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_message = lambda *_: heard.append(None)
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.connect(broker.host, broker.port)
    client.subscribe(wire.every("voltage"), 1)
    client.loop_start()
    try:
        wait_for(lambda: subscribed, "the subscription")
        return rate(url, data, count, lambda: len(heard) >= count)
    finally:
        client.disconnect()
        client.loop_stop()


def central(url: str, data: bytes, count: int, folder: Path) -> tuple[float, float]:
    devices = folder / "devices.csv"
    devices.write_text("device,kind\n" + "".join(f"{device},box\n" for device in DEVICES))
    config = load_config(devices=devices, data=folder / "data", broker__url=url, http__address="127.0.0.1:0")
    with Application(config) as service:
        sample = service.metrics.registry.get_sample_value

        def done() -> bool:
            return sample("phasewatch_messages_stored_total") >= count and not sample("phasewatch_broker_backlog")

        return rate(url, data, count, done)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=60_000)
    count = parser.parse_args().messages
    for rows in (1, 20):
        data = burst(count, rows)
        with tempfile.TemporaryDirectory() as name, Mosquitto(Path(name), "max_queued_messages 0") as broker:
            baseline, bare_us = bare(broker.url, data, count)
            own, own_us = central(broker.url, data, count, Path(name))
        print(f"ingest, {3 * rows} readings a message: {own:,.0f} messages/s, {3 * rows * own:,.0f} readings/s")
        print(f"  {own / baseline:.2f} x the {baseline:,.0f} messages/s of a bare paho subscriber")
        print(f"  CPU a message: {own_us:.0f} us against {bare_us:.0f} us")


if __name__ == "__main__":
    main()
