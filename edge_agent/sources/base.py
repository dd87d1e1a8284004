"""What all kinds of meter have in common: their settings, and the three things that the agent asks of a source."""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, SecretStr

from phasewatch.settings import parse_duration

READ_TIMEOUT_S = 0.25
"""About the longest that `read` waits for nothing."""

Duration = Annotated[int, BeforeValidator(lambda text: parse_duration(str(text)))]
"""Written like `15min`, held in seconds."""


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, str) and value.isdecimal() else value  # the environment has only text


Whole = BeforeValidator(_whole)
Channels = Annotated[Literal[1, 3], Whole]


class MeterError(Exception):
    """The meter cannot be read now. The text says why and what to check, and never holds a secret."""


@dataclass(frozen=True)
class Sample:
    """What a meter said just now."""

    raw: Mapping[int, float] = field(default_factory=dict)
    """Channel -> value, unscaled; NaN where the meter named the channel but gave no number."""
    meter_time_s: float | None = None
    """Unix time by the meter's own clock. It is shown, and never used to date anything."""
    rejected: str | None = None
    """Why the whole message was left out."""


class Source(ABC):
    """A meter. It connects when it is first read, and again after an error."""

    @abstractmethod
    def read(self) -> list[Sample]:
        """What has come since the last call, often nothing. Raises `MeterError`."""

    def explain_silence(self) -> str:
        """What is known about why no voltage comes."""
        return ""

    def close(self) -> None:  # noqa: B027 (a polled source holds nothing open)
        """Let go of the meter."""


class PolledSource(Source):
    """Asked at once, and then in the middle of each period of the wall clock, so that a fleet samples together."""

    def __init__(self, every_s: float) -> None:
        self._every_s, self._due = every_s, 0.0

    @abstractmethod
    def poll(self) -> Sample: ...

    def read(self) -> list[Sample]:
        if (wait_s := self._due - time.monotonic()) > 0:
            time.sleep(min(wait_s, READ_TIMEOUT_S))
            return []
        try:
            return [self.poll()]
        finally:
            self._due = time.monotonic() + self._every_s - (time.time() - self._every_s / 2) % self._every_s


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)


class Login(Section):
    """A device's own credentials at central's broker."""

    username: str | None = None
    password: SecretStr | None = None
    cert_file: Path | None = None
    key_file: Path | None = None


class Meter(Section, ABC):
    """A `[meters.DEVICE]` table."""

    address: str
    area: str = Field(default="default", min_length=1)
    login: Login | None = None
    channels: Channels | None = None
    scale: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    frozen_after: Duration = 6 * 3600

    @property
    def channel_count(self) -> int:
        assert self.channels is not None, "each kind of meter requires `channels` or knows it"
        return self.channels

    @property
    def volts_per_unit(self) -> float:
        return self.scale or 1.0

    @property
    def caches(self) -> bool:
        """Whether the meter repeats its last value between measurements."""
        return False

    @abstractmethod
    def open(self, slot_s: int) -> Source:
        """Each kind imports its library only here, because memory is scarce."""


def check_address(address: str, *schemes: str, serial: bool = False) -> str:
    """An address is `SCHEME://HOST[:PORT]` or, with `serial`, the name of a port."""
    if serial and address and "://" not in address and ("/" in address or address.upper().startswith("COM")):
        return address
    try:
        parts = urlsplit(address)
        extra = "@" in address or parts.path.strip("/") or parts.query or parts.fragment
        if parts.scheme in schemes and parts.hostname and parts.port != 0 and not extra:
            return address.rstrip("/")
    except ValueError:
        pass
    forms = [f"{scheme}://HOST:PORT" for scheme in schemes] + ["a serial port such as /dev/ttyUSB0"] * serial
    raise ValueError(f"write {' or '.join(forms)}, without credentials")


def poll_period_s(every_s: int | None, slot_s: int) -> float:
    return min(every_s or 10, slot_s / 2)
