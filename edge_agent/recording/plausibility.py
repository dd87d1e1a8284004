"""Tells mains voltages from everything else that meters send. No I/O.

A bad value is missing on its own channel and is counted; the other channels stand. Nothing is ever repaired or filled
in: a likely scale is only named, for the operator to set.
"""

import math
from collections import Counter
from collections.abc import Mapping

from edge_agent.sources.base import is_mains

_SCALES = (0.1, 10, 0.01, 100, 0.001, 1000)
_NO_VALUE = (0.0, -3276.8, 3276.7, 6553.5, -32768.0, 32767.0, 65535.0)


class PlausibilityFilter:
    def __init__(self, scale: float, frozen_after_s: float, caches: bool = False) -> None:
        """`caches` is for a source that repeats its last value between measurements, so that only changes count."""
        self._scale, self._frozen_after_s, self._caches = scale, frozen_after_s, caches
        self._unchanged: dict[int, tuple[float, float]] = {}
        """Each channel's last voltage, and since when it has had it."""
        self._causes: dict[int, str | None] = {}
        """Why each channel's last value was left out; None if it was good."""
        self._likely_scale = ""
        self.rejected: Counter[str] = Counter()

    @property
    def frozen(self) -> bool:
        return "frozen" in self._causes.values()

    @property
    def problem(self) -> str | None:
        if self.frozen:
            return "The meter is frozen: it keeps repeating one value, which is left out."
        if "scale" in self._causes.values() and None not in self._causes.values():
            return (
                f"The meter's values are not mains voltages, and are left out. Is scale = {self._likely_scale} right?"
            )
        return None

    def apply(self, steady_s: float, raw: Mapping[int, float]) -> dict[int, float | None]:
        """The volts of each channel in `raw`, or None where its value is bad. A cached repeat is left out."""
        volts = {channel: value * self._scale for channel, value in raw.items()}
        # Beside a live channel, 21 V is what an open input picks up. On its own it is a wrong scale.
        others_live = any(cause is None for channel, cause in self._causes.items() if channel not in raw)
        live = others_live or any(map(is_mains, volts.values()))
        kept: dict[int, float | None] = {}
        for channel, value in volts.items():
            before, since_s = self._unchanged.get(channel, (math.nan, steady_s))
            cause = None
            if not is_mains(value):
                cause = self._why_not(raw[channel], live)
            elif value != before:
                self._unchanged[channel], kept[channel] = (value, steady_s), value
            elif steady_s - since_s >= self._frozen_after_s:
                cause = "frozen"
            elif not self._caches:
                kept[channel] = value
            self._causes[channel] = cause
            if cause:
                kept[channel] = None
                self.rejected[cause] += 1
        return kept

    def _why_not(self, raw: float, live: bool) -> str:
        if not math.isfinite(raw) or round(raw, 1) in _NO_VALUE:
            return "no_value"
        for scale in () if live else (1, *_SCALES):
            if is_mains(raw * scale):
                self._likely_scale = f"{scale:g}"
                return "scale"
        return "impossible"
