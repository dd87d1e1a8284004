"""Means over clock-aligned slots. Slot `k` starts `k * slot_s` seconds after the Unix epoch.

Samples are stamped by the steady clock and dated only when their slot is closed. So those taken before the gateway
knew the time, or just before its clock was corrected, still land in their true slots.
"""

from array import array
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence

from edge_agent.delivery.outbox import Reading

DECIMALS = 3

# While samples wait for a valid clock, each channel keeps 15 a slot, and the newest 10,080: a week of 15 min slots.
_HELD_PER_SLOT = 15
_MOST_HELD = 10_080


class Means:
    """Keeps samples until their slot is over. A slot without a sample gives no reading.

    >>> means = Means(slot_s=900, channels=1)
    >>> means.add(5, [230.0]); means.add(800, [231.0])
    >>> means.close(899, epoch_s=9000), means.close(900, epoch_s=9000)
    ([], [Reading(start_s=9000, step_s=900, volts=(230.5,))])
    """

    def __init__(self, slot_s: int, channels: int, last_start_s: int | None = None) -> None:
        self._slot_s, self._last_start_s = slot_s, last_start_s
        self._channels = [(array("d"), array("d")) for _ in range(channels)]

    def add(self, steady_s: float, volts: Sequence[float | None]) -> None:
        for (times, values), value in zip(self._channels, volts, strict=True):
            waiting = bool(times) and steady_s - times[0] > 2 * self._slot_s
            if value is None or (waiting and steady_s - times[-1] < self._slot_s / _HELD_PER_SLOT):
                continue
            times.append(steady_s)
            values.append(value)
            if waiting and len(times) > _MOST_HELD:
                del times[0], values[0]

    def close(self, steady_s: float, epoch_s: float) -> list[Reading]:
        """The readings of the slots that have ended, oldest first. `epoch_s` is the Unix time of the steady zero."""

        def start_of(time_s: float) -> int:
            return int((time_s + epoch_s) // self._slot_s) * self._slot_s

        slots: dict[int, list[list[float]]] = defaultdict(lambda: [[] for _ in self._channels])
        for channel, (times, values) in enumerate(self._channels):
            ended = bisect_left(times, start_of(steady_s), key=start_of)
            for time_s, value in zip(times[:ended], values[:ended], strict=True):
                slots[start_of(time_s)][channel].append(value)
            del times[:ended], values[:ended]
        # A clock that is nudged back across a boundary must not replace a whole slot's mean with its last moment.
        readings = [
            Reading(start_s, self._slot_s, tuple(round(sum(v) / len(v), DECIMALS) if v else None for v in samples))
            for start_s, samples in sorted(slots.items())
            if start_s != self._last_start_s
        ]
        if readings:
            self._last_start_s = readings[-1].start_s
        return readings
