"""Opening a connection to the broker with paho: TLS, credentials, session and subscriptions."""

import ssl
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from socket import IPPROTO_TCP, TCP_NODELAY, socket
from typing import cast

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from phasewatch.broker import BrokerSettings

KEEPALIVE_S = 30
_PATIENCE_S = 10.0


class Handshake:
    def __init__(self, broker: BrokerSettings, filters: Sequence[str], session: str | None) -> None:
        """With the name of a `session`, the broker keeps messages while central is away."""
        self.broker, self.filters, self._session = broker, filters, session
        self._tls = broker.tls_context()

    @contextmanager
    def open(self, on_message: Callable[[str, bytes], None]) -> Iterator[socket]:
        """Yields the subscribed socket, non-blocking and between two packets. A session's messages may come first."""
        client = self._client()
        connacks: list[ReasonCode] = []
        subacks: list[ReasonCode] = []
        client.on_connect = lambda _client, _data, _flags, answer, _more: connacks.append(answer)
        client.on_subscribe = lambda _client, _data, _id, answers, _more: subacks.extend(answers)
        client.on_message = lambda _client, _data, message: on_message(message.topic, bytes(message.payload))
        try:
            client.connect(self.broker.host, self.broker.port, KEEPALIVE_S)
            _wait(client, lambda: bool(connacks))
            if connacks[0].is_failure:
                raise ConnectionError(f"it answers '{connacks[0]}'; check the username, password and certificate")
            client.subscribe([(text, 1) for text in self.filters])
            _wait(client, lambda: bool(subacks))
            for text, answer in zip(self.filters, subacks, strict=False):
                if answer.is_failure:
                    raise ConnectionError(f"it denies the subscription to {text}; check its ACL")
            connection = cast(socket, client.socket())
            connection.setsockopt(IPPROTO_TCP, TCP_NODELAY, 1)
            yield connection
        except ssl.SSLCertVerificationError as error:
            cause = f"its certificate is not trusted ({error.verify_message}); check ca_file and the host name"
            raise ConnectionError(cause) from error
        finally:
            if opened := client.socket():
                opened.close()

    def _client(self) -> mqtt.Client:
        # MQTT 3.1.1, because the embedded broker knows no other.
        client = mqtt.Client(
            CallbackAPIVersion.VERSION2,
            self._session or "",
            clean_session=not self._session,
            reconnect_on_failure=False,
        )
        if self._tls:
            client.tls_set_context(self._tls)
        if self.broker.username:
            password = self.broker.password
            client.username_pw_set(self.broker.username, password.get_secret_value() if password else None)
        return client


def _wait(client: mqtt.Client, reached: Callable[[], bool]) -> None:
    """Each turn of paho's loop reads one packet and no further."""
    deadline = time.monotonic() + _PATIENCE_S
    while not reached():
        if client.loop(0.1) and not reached():
            raise ConnectionError("it closed the connection; check the port, mqtts:// and the client certificate")
        if time.monotonic() > deadline:
            raise TimeoutError("it does not answer")
