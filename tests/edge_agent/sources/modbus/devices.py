"""A simulated Modbus device with the faults of real ones. It shares no code with pymodbus."""

import os
import struct
import threading
import time
from contextlib import contextmanager, suppress

from tests.edge_agent.meters import tcp_server, terminal


def with_crc(frame):
    crc = 0xFFFF
    for bit in (byte >> k & 1 for byte in frame for k in range(8)):
        crc = crc >> 1 ^ 0xA001 * ((crc ^ bit) & 1)
    return frame + crc.to_bytes(2, "little")


class Device:
    """Answers one request after another.

    `delays` and `copies` map a request's serial number to the lateness of its answer, and to how often it is sent.
    `number` maps a request's transaction number to the answer's.
    """

    def __init__(self, registers, delays=None, copies=None, number=bytes, echo=False, deaf_s=0, hangs_up=False):
        self.registers, self.delays, self.copies = registers, delays or {}, copies or {}
        self.number, self.echo, self.deaf_s, self.hangs_up = number, echo, deaf_s, hangs_up
        self.requests = self.connections = 0

    def answer(self, unit, function, first, count):
        wanted = range(first, first + count)
        if not all(address in self.registers for address in wanted):
            return bytes([unit, function | 0x80, 2])
        return struct.pack(f">3B{count}H", unit, function, 2 * count, *map(self.registers.get, wanted))

    def serve(self, receive, send, rtu):
        self.connections += 1
        hears_at, size = time.monotonic() + self.deaf_s, 8 if rtu else 12
        while len(request := b"".join(receive(1) for _ in range(size))) == size:
            if time.monotonic() < hears_at:
                continue
            serial, self.requests = self.requests, self.requests + 1
            body = self.answer(*struct.unpack_from(">BBHH", request, 0 if rtu else 6))
            frame = with_crc(body) if rtu else self.number(request[:2]) + struct.pack(">HH", 0, len(body)) + body
            for byte in request * self.echo:
                send(bytes([byte]))
                time.sleep(0.002)
            for _ in range(self.copies.get(serial, 1)):
                time.sleep(self.delays.get(serial, 0.01))
                send(frame)
            if self.hangs_up:
                return

    @contextmanager
    def on(self, transport):
        """Gives its address, as `serial`, `rtu+tcp` or `tcp`."""
        if transport != "serial":
            with tcp_server(lambda peer: self.serve(peer.recv, peer.sendall, transport != "tcp")) as port:
                yield f"{transport}://127.0.0.1:{port}"
            return

        def serve(end):
            with suppress(OSError), open(end, "r+b", buffering=0) as line:  # noqa: PTH123
                self.serve(line.read, line.write, rtu=True)

        with terminal() as (far, name):
            threading.Thread(target=serve, args=[os.dup(far)], daemon=True).start()
            yield name
