"""Central's connection to the broker, kept up for as long as it runs.

One thread does all that touches paho. Each connection has a client of its own, and what was unsent on the last one is
dropped: a batch without its acknowledgement comes again, and results are published anew.
"""

import logging
import select
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, Self

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from phasewatch.broker import BrokerSettings

log = logging.getLogger(__name__)

KEEPALIVE_S = 30
MOST_UNSENT = 100_000
_MOST_IN_FLIGHT = 500
_PATIENCE_S = 10.0
_LONGEST_WAIT_S = 2.0


class Link:
    def __init__(self, broker: BrokerSettings, filters: Sequence[str], session: str | None) -> None:
        """With the name of a `session`, the broker keeps messages while central is away."""
        self.on_message: Callable[[str, bytes], None] = lambda topic, payload: None
        self.error: str | None = f"not yet connected to {broker.url}"
        """Why there is no subscription; None while there is one."""
        self.connections = 0
        self.tried = threading.Event()
        self._broker, self._filters, self._session = broker, filters, session
        self._tls = broker.tls_context()
        self._unsent: deque[tuple[str, bytes, bool]] = deque(maxlen=MOST_UNSENT)
        self._in_flight = 0
        self._refusal: str | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="broker link", daemon=True)

    def send(self, messages: Iterable[tuple[str, bytes]], retain: bool = False) -> None:
        """Publish at QoS 1, from any thread."""
        self._unsent.extend([(topic, payload, retain) for topic, payload in messages])
        with suppress(OSError):  # it has rung already, or the link is closed
            self._bell.send(b".")

    @property
    def backlog(self) -> int:
        return len(self._unsent) + self._in_flight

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
        wait_s = 0.1
        while not self._stopping.is_set():
            client, connections = self._client(), self.connections
            try:
                self._serve(client)
            except Exception as error:  # paho raises whatever its parser meets
                cause = f"no connection to {self._broker.url}: {self._refusal or _explain(error)}"
                if cause != self.error:
                    log.error("Broker: %s. Trying again.", cause)
                self.error = cause
            finally:
                if connection := client.socket():
                    connection.close()
            self.tried.set()
            wait_s = 0.1 if self.connections > connections else min(2 * wait_s, _LONGEST_WAIT_S)
            self._stopping.wait(wait_s)

    def _client(self) -> mqtt.Client:
        # MQTT 3.1.1, because the embedded broker knows no other and paho parses it faster.
        client = mqtt.Client(CallbackAPIVersion.VERSION2, self._session or "", clean_session=not self._session)
        client.max_inflight_messages = 0  # paho's own window scans every waiting message at each PUBACK
        if self._tls:
            client.tls_set_context(self._tls)
        if self._broker.username:
            password = self._broker.password
            client.username_pw_set(self._broker.username, password.get_secret_value() if password else None)
        client.on_connect, client.on_subscribe = self._connected, self._subscribed
        client.on_message, client.on_publish = self._received, self._delivered
        client.on_socket_register_write = lambda *_: None  # leaves all writing to `_turn`
        return client

    def _serve(self, client: mqtt.Client) -> None:
        self._refusal, self._in_flight = None, 0
        self._unsent.clear()
        client.connect(self._broker.host, self._broker.port, KEEPALIVE_S)
        deadline = time.monotonic() + _PATIENCE_S
        while not self._stopping.is_set():
            self._turn(client, 1.0)
            if self.error and time.monotonic() > deadline:
                raise TimeoutError("it does not answer")
        deadline = time.monotonic() + 2
        while self.backlog and time.monotonic() < deadline:
            self._turn(client, 0.1)
        client.disconnect()
        client.loop_write()

    def _turn(self, client: mqtt.Client, patience_s: float) -> None:
        while self._unsent and self._in_flight < _MOST_IN_FLIGHT and client.is_connected():
            topic, payload, retain = self._unsent.popleft()
            with suppress(ValueError):  # a name too long for a topic
                client.publish(topic, payload, 1, retain)
                self._in_flight += 1
        connection = client.socket()
        if connection is None or client.loop_write():
            raise ConnectionError("the connection was closed")
        decrypted = isinstance(connection, ssl.SSLSocket) and connection.pending()
        writing = [connection] if client.want_write() else []
        ready, _, _ = select.select([connection, self._ear], writing, [], 0 if decrypted else patience_s)
        if self._ear in ready:
            self._ear.recv(4096)
        if ((decrypted or connection in ready) and client.loop_read()) or client.loop_misc() or self._refusal:
            raise ConnectionError("the connection was closed")

    def _connected(self, client: mqtt.Client, _data: Any, _flags: Any, answer: ReasonCode, _properties: Any) -> None:
        if answer.is_failure:
            self._refusal = f"it answers '{answer}'; check the username, password and certificate"
        else:
            client.subscribe([(text, 1) for text in self._filters])

    def _subscribed(self, _client: mqtt.Client, _data: Any, _mid: int, answers: list[ReasonCode], _: Any) -> None:
        if denied := [text for text, answer in zip(self._filters, answers, strict=False) if answer.is_failure]:
            self._refusal = f"it denies the subscription to {denied[0]}; check its ACL"
            return
        self.connections += 1
        self.error = None
        self.tried.set()
        log.info("Subscribed to %s at %s.", self._filters[0], self._broker.url)

    def _received(self, _client: mqtt.Client, _data: Any, message: mqtt.MQTTMessage) -> None:
        try:
            self.on_message(message.topic, bytes(message.payload))
        except Exception:
            log.exception("A message could not be handled, and is not acknowledged.")

    def _delivered(self, *_: Any) -> None:
        self._in_flight -= 1


def _explain(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); check ca_file and the host name"
    return (error.strerror or str(error)) if isinstance(error, OSError) else repr(error)
