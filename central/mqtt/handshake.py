"""Opening a connection to the broker with paho: TLS, credentials, session and subscriptions.

MQTT 5 is tried first, for its Receive Maximum. Under 3.1.1 Mosquitto has 20 messages on their way and 1,000 waiting,
and drops the rest of a burst, which a sender without ids never repeats.
"""

import ssl
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from socket import IPPROTO_TCP, TCP_NODELAY, socket
from typing import NamedTuple, cast

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from phasewatch.broker import BrokerSettings
from phasewatch.settings import DAY_S

KEEPALIVE_S = 30
_TIMEOUT_S = 10.0
_MQTT5_PATIENCE_S = 3.0
"""An older broker may misread the greeting, and wait for the rest of it."""
_SESSION_S = 7 * DAY_S
_MOST_RECEIVED, _MOST_SENT = 65_535, 1000

OnMessage = Callable[[str, bytes], None]


class Connection(NamedTuple):
    socket: socket
    """Subscribed, non-blocking, and between two packets."""
    mqtt5: bool
    window: int
    """How many published messages may await the broker's confirmation."""


class _Unwelcome(ConnectionError):
    """The broker hung up, kept silent or refused the protocol, as one does that knows no MQTT 5."""


class Handshake:
    def __init__(self, broker: BrokerSettings, filters: Sequence[str], session: str | None) -> None:
        """With the name of a `session`, the broker keeps messages while central is away."""
        self.broker, self.filters, self._session = broker, filters, session
        self._tls = broker.tls_context()

    @contextmanager
    def open(self, on_message: OnMessage) -> Iterator[Connection]:
        """A session's messages may come before the connection is yielded."""
        try:
            client, connection = self._subscribe(on_message, mqtt5=True)
        except _Unwelcome:
            client, connection = self._subscribe(on_message, mqtt5=False)
        with connection.socket:
            yield connection
        del client  # only now: paho closes the socket when its client is collected

    def _subscribe(self, on_message: OnMessage, mqtt5: bool) -> tuple[mqtt.Client, Connection]:
        client = self._client(mqtt5)
        connacks: list[tuple[ReasonCode, Properties | None]] = []
        subacks: list[ReasonCode] = []
        client.on_connect = lambda _client, _data, _flags, answer, more: connacks.append((answer, more))
        client.on_subscribe = lambda _client, _data, _id, answers, _more: subacks.extend(answers)
        client.on_message = lambda _client, _data, message: on_message(message.topic, bytes(message.payload))
        try:
            self._connect(client, mqtt5)
            _wait(client, lambda: bool(connacks), _MQTT5_PATIENCE_S if mqtt5 else _TIMEOUT_S)
            answer, granted = connacks[0]
            if answer == "Unsupported protocol version":
                raise _Unwelcome("it knows neither MQTT 5 nor 3.1.1")
            if answer.is_failure:
                raise ConnectionError(f"it answers '{answer}'; check the username, password and certificate")
            client.subscribe([(text, 1) for text in self.filters])
            _wait(client, lambda: bool(subacks), _TIMEOUT_S)
            for text, answer in zip(self.filters, subacks, strict=False):
                if answer.is_failure:
                    raise ConnectionError(f"it denies the subscription to {text}; check its ACL")
        except BaseException:
            if unused := client.socket():
                unused.close()
            raise
        opened = cast(socket, client.socket())
        opened.setsockopt(IPPROTO_TCP, TCP_NODELAY, 1)
        return client, Connection(opened, mqtt5, min(getattr(granted, "ReceiveMaximum", _MOST_SENT), _MOST_SENT))

    def _connect(self, client: mqtt.Client, mqtt5: bool) -> None:
        address = (self.broker.host, self.broker.port, KEEPALIVE_S)
        wishes = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        wishes.ReceiveMaximum = _MOST_RECEIVED
        wishes.SessionExpiryInterval = _SESSION_S if self._session else 0
        try:
            if mqtt5:
                client.connect(*address, clean_start=not self._session, properties=wishes)
            else:
                client.connect(*address)
        except ssl.SSLCertVerificationError as error:
            cause = f"its certificate is not trusted ({error.verify_message}); check ca_file and the host name"
            raise ConnectionError(cause) from error

    def _client(self, mqtt5: bool) -> mqtt.Client:
        client = mqtt.Client(
            CallbackAPIVersion.VERSION2,
            self._session or "",
            clean_session=None if mqtt5 else not self._session,
            protocol=mqtt.MQTTv5 if mqtt5 else mqtt.MQTTv311,
            reconnect_on_failure=False,
        )
        if self._tls:
            client.tls_set_context(self._tls)
        if self.broker.username:
            password = self.broker.password
            client.username_pw_set(self.broker.username, password.get_secret_value() if password else None)
        return client


def _wait(client: mqtt.Client, reached: Callable[[], bool], timeout_s: float) -> None:
    """Each turn of paho's loop reads one packet and no further."""
    deadline = time.monotonic() + timeout_s
    while not reached():
        if client.loop(0.1) and not reached():
            raise _Unwelcome("it closed the connection; check the port, mqtts:// and the client certificate")
        if time.monotonic() > deadline:
            raise _Unwelcome("it does not answer")
