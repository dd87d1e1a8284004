"""The topics on which the broker does not take central's messages. No I/O; times are seconds of `time.monotonic`.

An MQTT 5 broker refuses a message with a reason code. A 3.1.1 broker can only close the connection, and does not say
which message it minded. So the topics that were unconfirmed when a connection ended become suspects, and a message to
a suspect is sent while no other is in flight. If the connection ends again, that topic is suspended, for four times
as long at each repeat.
"""

import threading
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

RETRY_S = 30.0
LONGEST_SUSPENSION_S = 86_400.0
REPORTED_S = 600.0
"""How long a refused acknowledgement counts as a problem. It is not sent again, since its batch comes again."""
_MOST_TOPICS = 10_000


class Outgoing(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False
    essential: bool = True
    """Whether its rejection is a failure of the service. Only an essential retained message is tried again."""
    accepted: threading.Event | None = None
    """Is set when the broker has taken it."""


@dataclass
class _Rejection:
    message: Outgoing
    """The newest for its topic."""
    cause: str
    at: float
    wait_s: float
    suspended: bool
    retrying: bool = False


class Rejections:
    def __init__(self) -> None:
        self._suspects: set[str] = set()
        self._rejected: dict[str, _Rejection] = {}

    def problem(self, now: float) -> str | None:
        """May be called from any thread."""
        current = [
            one
            for one in self._rejected.copy().values()
            if one.message.essential and (one.message.retain or now - one.at < REPORTED_S)
        ]
        if not current:
            return None
        others = f" (and on {len(current) - 1} more topics)" if len(current) > 1 else ""
        return f"it takes no message on {current[0].message.topic[:300]}{others}: {current[0].cause}"

    def is_suspect(self, topic: str) -> bool:
        return topic in self._suspects

    def withhold(self, message: Outgoing, now: float) -> bool:
        """Whether the message's topic is suspended. If so, the message is kept for the next try."""
        if (known := self._rejected.get(message.topic)) is None:
            return False
        known.message = message
        return known.suspended and now < known.at + known.wait_s

    def due(self, now: float) -> list[Outgoing]:
        """The retained messages to try again. A topic that has waited is returned once, until it fails anew."""
        waited = [one for one in self._rejected.values() if not one.retrying and now >= one.at + one.wait_s]
        for one in waited:
            one.retrying = True
        return [one.message for one in waited if one.message.retain and one.message.essential]

    def accepted(self, topic: str) -> None:
        self._suspects.discard(topic)
        self._rejected.pop(topic, None)

    def refused(self, message: Outgoing, cause: str, now: float) -> None:
        self._suspects.discard(message.topic)
        self._add(_Rejection(message, cause, now, RETRY_S, suspended=False))

    def is_to_blame(self, unconfirmed: Collection[Outgoing]) -> bool:
        """Whether a connection that ended with these messages in flight was closed because of one of them."""
        return len(unconfirmed) == 1 and all(message.topic in self._suspects for message in unconfirmed)

    def connection_closed(self, unconfirmed: Collection[Outgoing], now: float) -> None:
        """Call this only if the broker itself stayed up."""
        if self.is_to_blame(unconfirmed):
            [message] = unconfirmed
            before = self._rejected.get(message.topic)
            wait_s = min(4 * before.wait_s, LONGEST_SUSPENSION_S) if before and before.suspended else RETRY_S
            cause = "it closes the connection instead; check its ACL, and which characters it allows in a topic"
            self._add(_Rejection(message, cause, now, wait_s, suspended=True))
        else:
            if len(self._suspects) > _MOST_TOPICS:
                self._suspects &= self._rejected.keys()
            self._suspects.update(message.topic for message in unconfirmed)

    def _add(self, rejection: _Rejection) -> None:
        self._rejected[rejection.message.topic] = rejection
        if len(self._rejected) > _MOST_TOPICS:
            del self._rejected[next(iter(self._rejected))]
