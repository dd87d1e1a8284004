"""Time-weighted means over clock-aligned slots. Slot `k` starts `k * slot_s` seconds after the Unix epoch.

A channel's mean is sum(v_i * d_i) / sum(d_i), in V, where d_i is the time in seconds for which the value v_i held
within the slot. A value that was sent because it changed holds until the next one. Between two regular samples, each
holds for half of the time, which gives the plain mean where they are evenly spaced.

A value holds only while the meter is known to be alive: from one of its messages to the next, if they are at most one
slot apart and no failure came between them. It also holds no longer than `hold_s` after it was sent. So a slot is
closed by the first message after its end, or once it is clear that none will come in time.

Times are on the steady clock, and become dates only when a slot is closed. Samples that were taken before the gateway
knew the time, or just before its clock was corrected, therefore still land in their true slots.
"""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

from edge_agent.delivery.outbox import Reading

DECIMALS = 3

_INSTANT_S = 1e-5
"""The weight of a sample that is not known to have held at all. It matters only where a slot has nothing better."""

# While the clock is not valid, each channel keeps 15 segments a slot, and the newest 10,080: a week of 15 min slots.
_WAITING_SEGMENTS_A_SLOT = 15
_MOST_WAITING_SEGMENTS = 10_080


class _Segments:
    """One channel's voltage as a step function. It is kept in arrays, because a week of it must fit a small gateway."""

    def __init__(self, slot_s: int) -> None:
        self._slot_s = slot_s
        self._starts, self._durations, self._volts = array("d"), array("d"), array("d")

    def append(self, start_s: float, duration_s: float, volts: float) -> None:
        if duration_s <= 0:
            return
        waiting = bool(self._starts) and start_s - self._starts[0] > 3 * self._slot_s
        if waiting and start_s - self._starts[-1] < self._slot_s / _WAITING_SEGMENTS_A_SLOT:
            self._durations[-1] += duration_s
            self._volts[-1] += (volts - self._volts[-1]) * duration_s / self._durations[-1]
            return
        self._starts.append(start_s)
        self._durations.append(duration_s)
        self._volts.append(volts)
        if waiting and len(self._starts) > _MOST_WAITING_SEGMENTS:
            self._drop(1)

    def take(self, stop_s: int, epoch_s: float, slot_of: Callable[[float], int]) -> Iterator[tuple[int, float, float]]:
        """Remove all before the Unix time `stop_s`, cut at the slots' edges. Yields slot start, duration and volts."""
        taken = 0
        while taken < len(self._starts) and (slot := slot_of(self._starts[taken])) < stop_s:
            edge_s = slot + self._slot_s - epoch_s
            beyond_s = self._starts[taken] + self._durations[taken] - edge_s
            if beyond_s > _INSTANT_S:
                yield slot, max(self._durations[taken] - beyond_s, _INSTANT_S), self._volts[taken]
                # Rounding must not put the rest back into the same slot.
                self._starts[taken], self._durations[taken] = edge_s + _INSTANT_S, beyond_s - _INSTANT_S
            else:
                yield slot, self._durations[taken], self._volts[taken]
                taken += 1
        self._drop(taken)

    def _drop(self, count: int) -> None:
        del self._starts[:count], self._durations[:count], self._volts[:count]


class Means:
    """Keeps a meter's values until their slot can be closed. A slot in which no value held gives no reading.

    >>> means = Means(slot_s=900, channels=1, hold_s=900, reports_changes=True)
    >>> for steady_s, volts in [(0, 230.0), (810, 240.0), (905, 230.0)]:
    ...     means.add(steady_s, {0: volts})
    >>> means.close(905, epoch_s=9000)
    [Reading(start_s=9000, step_s=900, volts=(231.0,))]
    """

    def __init__(
        self, slot_s: int, channels: int, hold_s: int, reports_changes: bool, last_start_s: int | None = None
    ) -> None:
        self._slot_s, self._hold_s, self._reports_changes = slot_s, hold_s, reports_changes
        self._last_start_s = last_start_s
        self._channels = [_Segments(slot_s) for _ in range(channels)]
        self._held: dict[int, tuple[float, float]] = {}
        """Each channel's present voltage, and when it expires."""
        self._alive_s = 0.0
        """When the meter's last message came."""

    def add(self, steady_s: float, volts: Mapping[int, float | None]) -> None:
        """Take a message. A channel that it does not mention keeps its value, and one that is None loses it."""
        self._expire(steady_s)
        for channel, (before, expires_s) in self._held.items():
            now = None if self._reports_changes else volts.get(channel)
            change_s = steady_s if now is None else (self._alive_s + steady_s) / 2
            self._channels[channel].append(self._alive_s, min(change_s, expires_s) - self._alive_s, before)
            if now is not None:
                self._channels[channel].append(change_s, steady_s - change_s, now)
        for channel, value in volts.items():
            if value is None:
                self._held.pop(channel, None)
            else:
                self._held[channel] = (value, steady_s + self._hold_s)
                self._channels[channel].append(steady_s, _INSTANT_S, value)
        self._alive_s = steady_s

    def interrupt(self) -> None:
        """The meter has failed at some time since its last message, so its values end with that message."""
        self._held.clear()

    def close(self, steady_s: float, epoch_s: float) -> list[Reading]:
        """The readings of the slots that are complete, oldest first. `epoch_s` is the Unix time of the steady zero."""

        def slot_of(time_s: float) -> int:
            return int((time_s + epoch_s) // self._slot_s) * self._slot_s

        self._expire(steady_s)
        stop_s = slot_of(self._alive_s if self._held else steady_s)
        sums: dict[int, list[list[float]]] = defaultdict(lambda: [[0.0, 0.0] for _ in self._channels])
        for channel, segments in enumerate(self._channels):
            for slot, duration_s, volts in segments.take(stop_s, epoch_s, slot_of):
                sums[slot][channel][0] += volts * duration_s
                sums[slot][channel][1] += duration_s
        # A clock that is nudged back across a boundary must not replace a whole slot's mean with its last moment.
        readings = [
            Reading(
                slot, self._slot_s, tuple(round(area / span, DECIMALS) if span else None for area, span in channels)
            )
            for slot, channels in sorted(sums.items())
            if slot != self._last_start_s
        ]
        if readings:
            self._last_start_s = readings[-1].start_s
        return readings

    def _expire(self, steady_s: float) -> None:
        """Let go of values that are too old, and of all values if the meter has been silent for too long."""
        silent = steady_s - self._alive_s > min(self._slot_s, self._hold_s)
        self._held = {} if silent else {k: held for k, held in self._held.items() if held[1] > self._alive_s}
