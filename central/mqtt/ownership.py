"""Which central may take the readings of a topic tree. No I/O.

Two centrals with different stores would each acknowledge a part of the readings, and neither would have them all.
So every process publishes a claim when it connects, and waits a moment before it takes its first message. A process
that hears a claim from another store objects if it has precedence, and the process that it names stops.

Claims are retained, because two processes with one client id are never connected at the same time. Only an objection
stops a process, so the claim that a dead one has left behind stops nobody.
"""

import socket
import time
from collections.abc import Callable

from pydantic import ValidationError

from phasewatch import wire
from phasewatch.errors import InputError


class TreeTaken(InputError):
    """Another central, with another store, takes the readings of this broker."""


class Claim(wire.Message):
    process: str
    host: str
    started_s: float
    active: bool
    """It has begun to take messages."""
    objects_to: str | None = None

    def precedes(self, other: "Claim") -> bool:
        return (not self.active, self.started_s, self.process) < (not other.active, other.started_s, other.process)


class Ownership:
    def __init__(self, process: str, is_rival: Callable[[str], bool]) -> None:
        """`is_rival` tells whether a process is known to write to another store."""
        self.claim = Claim(process=process, host=socket.gethostname(), started_s=time.time(), active=False)
        self.heard_itself = False
        """False as long as the broker's ACL keeps the claims from getting through."""
        self._is_rival = is_rival

    def activate(self) -> None:
        self.claim = self.claim.model_copy(update={"active": True})

    def hear(self, payload: bytes) -> Claim | None:
        """Returns the claim to answer with, if any. Raises `TreeTaken` if this process must stop."""
        try:
            other = Claim.model_validate_json(payload)
        except ValidationError:
            return None
        if other.process == self.claim.process:
            self.heard_itself = True
            return None
        if other.objects_to == self.claim.process and other.precedes(self.claim):
            raise TreeTaken(
                f"Another central, on the host {other.host[:255]!r} and with another store, takes the readings of this "
                "broker. Two would each get only a part of them. Stop the other one first, or give this one a broker "
                "of its own; without --broker it starts one."
            )
        if not self._is_rival(other.process):
            return None
        # A process without precedence repeats its claim, so that a rival that is still alive objects to it.
        return self.claim.model_copy(update={"objects_to": other.process if self.claim.precedes(other) else None})
