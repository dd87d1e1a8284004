"""Tells a broker's stored messages, whose age is unknown, from live ones. No I/O.

By the MQTT specification, the retain flag marks exactly the stored messages that follow a subscription. But some
brokers, such as ioBroker's, send those without the flag and set it on live messages. The flag alone therefore decides
nothing. A message counts as stored in three cases:

- It arrives within `REPLAY_WINDOW_S` of the subscription.
- It has the flag, and is the first on its topic.
- It has the flag, and only repeats the stored message of its topic.
"""

from edge_agent.delivery.connection import Incoming

REPLAY_WINDOW_S = 1.0


class RetainedFilter:
    """For one connection, and a bounded set of topics."""

    def __init__(self, subscribed_at: float) -> None:
        self.window_ends_at = subscribed_at + REPLAY_WINDOW_S
        self._stored: dict[str, bytes] = {}
        self._live: set[str] = set()

    def is_stored(self, message: Incoming, now: float) -> bool:
        if now < self.window_ends_at:
            self._stored[message.topic] = message.payload
            return True
        doubtful = message.retained and message.topic not in self._live
        if doubtful and self._stored.setdefault(message.topic, message.payload) == message.payload:
            return True
        self._live.add(message.topic)
        return False
