"""Central's connection to the broker, kept up by one thread for as long as it runs.

What was unsent when a connection broke is dropped: a batch without its acknowledgement comes again, and results are
published anew.
"""

import logging
import selectors
import socket
import ssl
import sys
import threading
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from typing import Self

from central.mqtt.framing import DISCONNECT, PINGREQ, Framing
from central.mqtt.handshake import KEEPALIVE_S, Connection, Handshake, OnMessage
from phasewatch.wire import MAX_PAYLOAD_BYTES

log = logging.getLogger(__name__)

MOST_UNSENT = 100_000
_QUIET_PINGS = 5
_READ_BYTES = 1 << 16
"""More than a TLS record, so that none is left half read where the selector cannot see it."""
_LONGEST_WAIT_S = 2.0
_NOT_NOW = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Link:
    def __init__(self, handshake: Handshake) -> None:
        self.on_message: OnMessage = lambda topic, payload: None
        self.error: str | None = f"not yet connected to {handshake.broker.url}"
        """Why there is no subscription; None while there is one."""
        self.connections = 0
        self.tried = threading.Event()
        self._handshake = handshake
        self._unsent: deque[tuple[str, bytes, bool]] = deque(maxlen=MOST_UNSENT)
        self._framing = Framing(MAX_PAYLOAD_BYTES)
        self._pings: deque[threading.Event] = deque()
        """Each is set when the broker answers a ping that was sent after it came here."""
        self._delivered = 0
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="broker link", daemon=True)

    def send(self, messages: Iterable[tuple[str, bytes]], retain: bool = False) -> None:
        """Publish at QoS 1, from any thread."""
        self._unsent.extend([(topic, payload, retain) for topic, payload in messages])
        with suppress(OSError):  # it has rung already, or the link is closed
            self._bell.send(b".")

    def catch_up(self, timeout_s: float) -> None:
        """Wait until the messages that the broker has confirmed to their senders are delivered here.

        Under MQTT 5 they are all on their way, so one ping comes back behind them. Otherwise the broker holds most of
        them back, and only pings that return with no message in between show that none is left.
        """
        deadline, quiet = time.monotonic() + timeout_s, 0
        while quiet < _QUIET_PINGS and self.error is None:
            before, answered = self._delivered, threading.Event()
            self._pings.append(answered)
            self.send([])
            if not answered.wait(deadline - time.monotonic()) or self._framing.mqtt5:
                return
            quiet = quiet + 1 if self._delivered == before else 0

    @property
    def backlog(self) -> int:
        return len(self._unsent) + self._framing.in_flight

    def __enter__(self) -> Self:
        self._bell, self._ear = socket.socketpair()
        self._bell.setblocking(False)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self.send([])
        self._thread.join(5)
        self._bell.close()
        self._ear.close()

    def _run(self) -> None:
        url, wait_s = self._handshake.broker.url, 0.1
        while not self._stopping.is_set():
            self._unsent.clear()
            try:
                with self._handshake.open(self._deliver) as connection:
                    self._framing = Framing(MAX_PAYLOAD_BYTES, connection.mqtt5)
                    self.connections, self.error, wait_s = self.connections + 1, None, 0.1
                    self.tried.set()
                    version = "5" if connection.mqtt5 else "3.1.1"
                    log.info("Subscribed to %s at %s, by MQTT %s.", self._handshake.filters[0], url, version)
                    self._carry(connection)
            except Exception as error:  # paho raises whatever its parser meets
                cause = (error.strerror or str(error)) if isinstance(error, OSError) else repr(error)
                if self.error != (problem := f"no connection to {url}: {cause}"):
                    log.error("Broker: %s. Trying again.", problem)
                self.error = problem
            self._framing.in_flight = 0
            self.tried.set()
            self._stopping.wait(wait_s)
            wait_s = min(2 * wait_s, _LONGEST_WAIT_S)

    def _carry(self, opened: Connection) -> None:
        connection, framing = opened.socket, self._framing
        unanswered: deque[threading.Event] = deque()
        heard = pinged = time.monotonic()
        leave_by = None
        with selectors.DefaultSelector() as selector:
            selector.register(self._ear, selectors.EVENT_READ)
            selector.register(connection, selectors.EVENT_READ)
            while True:
                now = time.monotonic()
                if self._stopping.is_set() and (not self.backlog or now > (leave_by := leave_by or now + 2)):
                    connection.send(framing.outgoing + DISCONNECT)
                    return
                if now - pinged > KEEPALIVE_S / 2:
                    if heard < pinged:
                        raise TimeoutError("it has stopped answering")
                    self._pings.append(threading.Event())
                    pinged = now
                while self._pings:
                    unanswered.append(self._pings.popleft())
                    framing.outgoing += PINGREQ
                self._write(connection, opened.window)
                selector.modify(connection, selectors.EVENT_READ | selectors.EVENT_WRITE * bool(framing.outgoing))
                for ready, _ in selector.select(1.0):
                    if ready.fileobj is self._ear:
                        self._ear.recv(4096)
                    elif self._read(connection):
                        heard = time.monotonic()
                while framing.pongs and unanswered:
                    framing.pongs -= 1
                    unanswered.popleft().set()

    def _write(self, connection: socket.socket, window: int) -> None:
        framing = self._framing
        while self._unsent and framing.in_flight < window:
            try:
                framing.publish(*self._unsent.popleft())
            except OverflowError:
                log.warning("A device's name is too long for a topic.")
        if framing.outgoing:
            with suppress(*_NOT_NOW):
                del framing.outgoing[: connection.send(framing.outgoing)]

    def _read(self, connection: socket.socket) -> bool:
        try:
            data = connection.recv(_READ_BYTES)
        except _NOT_NOW:
            return False
        if not data:
            raise ConnectionError("it closed the connection")
        if sys.platform == "linux":
            # By default Mosquitto holds a small packet back until its last is acknowledged, which would take 40 ms.
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        for topic, payload in self._framing.receive(data):
            self._deliver(topic, payload)
        return True

    def _deliver(self, topic: str, payload: bytes) -> None:
        self._delivered += 1
        try:
            self.on_message(topic, payload)
        except Exception:
            log.exception("A message could not be handled, and is not acknowledged.")
