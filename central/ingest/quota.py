"""Each device's share of messages and storage. A device over either gets no answer, and so sends its batch again."""

from collections.abc import Callable
from dataclasses import dataclass

from central.config import Limits
from central.ingest.validate import Refusal
from central.store.readings.inbox import ROW_OVERHEAD_BYTES, Entry

RECOUNT_S = 2.0
_RECOUNTS_PER_QUOTA = 8


@dataclass(slots=True)
class _Usage:
    tokens: float
    filled_at: float
    credit_bytes: int
    """What may still be stored before the store is asked how much the device holds."""
    recount_at: float = 0.0


class Quotas:
    """Times are seconds of `time.monotonic`. Only listed devices have their usage counted, so memory is bounded."""

    def __init__(self, limits: Limits, stored_bytes: Callable[[str, str], int]) -> None:
        self._limits, self._stored_bytes = limits, stored_bytes
        self._credit = limits.device_storage // _RECOUNTS_PER_QUOTA
        self._usage: dict[str, _Usage] = {}

    def charge_message(self, device: str, size: int, now: float) -> None:
        """A token bucket, which is charged before the message is parsed."""
        rate, burst = self._limits.device_rate, self._limits.device_burst
        if (usage := self._usage.get(device)) is None:
            usage = self._usage[device] = _Usage(burst, now, self._credit)
        usage.tokens = min(burst, usage.tokens + (now - usage.filled_at) * rate)
        usage.filled_at = now
        if usage.tokens < 1:
            raise Refusal("rate", f"it sends more than {rate:g} messages or kB a second, after a burst of {burst}")
        # A large message runs into debt: if it had to save up, a small burst would shut it out for ever.
        usage.tokens -= 1 + min(size, self._limits.message_size) // 1000

    def charge_storage(self, entry: Entry, now: float) -> None:
        usage, most = self._usage[entry.device], self._limits.device_storage
        if usage.credit_bytes <= 0 and now >= usage.recount_at:
            usage.credit_bytes = min(self._credit, most - self._stored_bytes(entry.area, entry.device))
            usage.recount_at = now + RECOUNT_S if usage.credit_bytes <= 0 else 0.0
        if usage.credit_bytes <= 0:
            raise Refusal("storage", f"it has used up its {most.human_readable()} of storage")
        usage.credit_bytes -= len(entry.volts) + ROW_OVERHEAD_BYTES
