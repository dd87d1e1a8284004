"""The choices that shape an estimate, the same for `identify` and `serve`."""

import re
from dataclasses import dataclass

from phasewatch.errors import InputError, did_you_mean

PUBLISHED_METHODS = ("s0-j1", *(f"s{s}-j{j}" for s in (1, 2, 3, 4) for j in (1, 2, 3)))
METHODS = ("auto", *PUBLISHED_METHODS)

DAY_S = 86_400
_UNITS_S = {"d": DAY_S, "h": 3600, "min": 60, "m": 60, "s": 1}


def parse_duration(text: str) -> int:
    """Seconds in a text such as `90s`, `15min`, `1h` or `30d`."""
    found = re.fullmatch(r"\s*([0-9]{1,9})\s*(d|h|min|m|s)\s*", text.lower())
    if not found or int(found[1]) == 0:
        raise InputError(f'"{text}" is not a duration: write it like 90s, 15min, 1h or 30d.')
    return int(found[1]) * _UNITS_S[found[2]]


def format_duration(seconds: int) -> str:
    """The inverse of `parse_duration`, in the largest unit that fits."""
    return next(f"{seconds // size}{unit}" for unit, size in _UNITS_S.items() if seconds % size == 0)


@dataclass(frozen=True, slots=True)
class Settings:
    method: str = "auto"
    slot_s: int = 900
    window_s: int = 30 * DAY_S
    salience: float = 0.4
    """J2 and J3: the zone's beta, as a share of its largest voltage deviation in the day before the step."""
    nominal_v: tuple[float, ...] = ()
    """The grid's nominal voltages, of which each channel takes the nearest. By default the readings tell them."""

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(
                f'"{self.method}" is not a method: use auto, s0-j1, or s1-j1 to s4-j3.'
                + did_you_mean(self.method, METHODS)
            )
        if self.slot_s <= 0 or DAY_S % self.slot_s:
            raise InputError(f"A slot must divide a day evenly, and {self.slot_s} s does not.")
        if self.window_s < 3 * self.slot_s:
            raise InputError("The window must hold at least three slots.")
        if not 0 <= self.salience <= 2:
            raise InputError(f"The salience must be between 0 and 2, not {self.salience}.")
        for volts in self.nominal_v:
            if not 110 <= volts <= 280:
                raise InputError(f"A nominal voltage is what a meter measures, from 110 to 280 V, and not {volts:g}.")

    @property
    def window(self) -> int:
        """The window's length in slots."""
        return self.window_s // self.slot_s

    def slots(self, seconds: float) -> int:
        """The slots in a span of time, at least one."""
        return max(1, round(seconds / self.slot_s))
