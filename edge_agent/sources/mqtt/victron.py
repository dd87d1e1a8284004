"""Keeps a Victron GX device publishing: it stops 60 s after the last request on `R/PORTAL/keepalive`. No I/O.

An empty request works on all firmware, but makes the device repeat every value that it has. From Venus OS 3.20 on, an
option suppresses that. Older firmware takes the option for a list of wanted topics, and falls silent. So the option is
sent only to a device that has shown itself to be new, by announcing `full_publish_completed`.
"""

import re
from typing import Self

INTERVAL_S = 25.0

_NOTIFICATION = re.compile(r"((?:[^/]*/)*?)N/([^/]+)/\w+/\d+/.+")
"""N/PORTAL/SERVICE/INSTANCE/PATH, perhaps behind the prefix of a bridge."""
_SUPPRESS_REPUBLISH = b'{"keepalive-options": ["suppress-republish"]}'


class KeepAlive:
    @classmethod
    def for_topic(cls, topic: str) -> Self | None:
        """The keep-alive that a topic needs, if it is a GX device's."""
        found = _NOTIFICATION.fullmatch(topic)
        return cls(found[1], found[2]) if found else None

    def __init__(self, prefix: str, portal: str) -> None:
        self.request_topic = f"{prefix}R/{portal}/keepalive"
        self.completed_topic = f"{prefix}N/{portal}/full_publish_completed"
        self.has_completed = False
        self._sent_at: float | None = None

    def due(self, now: float) -> bytes | None:
        """The payload to publish now, if it is time for one."""
        if self._sent_at is not None and now - self._sent_at < INTERVAL_S:
            return None
        self._sent_at = now
        return _SUPPRESS_REPUBLISH if self.has_completed else b""
