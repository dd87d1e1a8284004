"""Numbers out of what meters call JSON. No I/O, and no payload can raise."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from edge_agent.sources.base import Sample

MAX_PAYLOAD_BYTES = 1 << 16

_STRING_OR_BARE_NAN = re.compile(r'("(?:[^"\\]|\\.)*"?)|[-+]?\b(?:nan|inf(?:inity)?)\b', re.IGNORECASE | re.DOTALL)
_ABSENT: Any = object()


class Pick(NamedTuple):
    """Where a value may stand. `path` is keys and list positions joined by dots; empty for a bare value."""

    path: str
    channel: int | None
    """None for the meter's time."""


def parse(payload: bytes) -> Any:
    """The JSON, with firmware's bare `nan` and `inf` as null; else the text itself."""
    text = payload[:MAX_PAYLOAD_BYTES].decode(errors="replace").strip("\ufeff\x00 \t\r\n")
    try:
        return json.loads(_STRING_OR_BARE_NAN.sub(lambda found: found[1] or "null", text), parse_int=float)
    except (ValueError, RecursionError):
        return text


def to_number(value: Any) -> float:
    """NaN for whatever is not a number, written or not.

    >>> to_number("230,1"), to_number(None), to_number(True)
    (230.1, nan, nan)
    """
    try:
        return float(str(value).replace(",", ".").removesuffix("V"))
    except ValueError:
        return math.nan


def take(document: Any, picks: Sequence[Pick]) -> Sample:
    """The sample in a document. A channel that it does not mention is absent, never repeated from before."""
    raw: dict[int, float] = {}
    meter_time_s = None
    for path, channel in picks:
        value = _follow(document, path)
        if value is _ABSENT:
            continue
        if channel is None:
            meter_time_s = _to_time(value)
        elif math.isnan(raw.get(channel, math.nan)):
            raw[channel] = to_number(value)
    return Sample(raw, meter_time_s)


def describe(document: Any) -> str:
    """A document's shape, for an operator who looks for the right path. No values: they may be anybody's secrets."""
    if not isinstance(document, dict | list):
        return "a bare value"
    paths = sorted(_paths(document, "", depth=5), key=lambda path: "volt" not in path.lower())
    return "the paths " + ", ".join(repr(path[:60]) for path in paths[:6]) if paths else "no fields"


def _follow(document: Any, path: str) -> Any:
    for key in path.split(".") if path else ():
        if isinstance(document, list):
            document = {str(place): item for place, item in enumerate(document)}
        document = document.get(key, _ABSENT) if isinstance(document, dict) else _ABSENT
    return _ABSENT if isinstance(document, dict | list) else document


def _to_time(value: Any) -> float | None:
    """Unix seconds, or ISO 8601. A time without a zone is taken to be in the gateway's."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    try:
        return datetime.fromisoformat(str(value)).timestamp()
    except (ValueError, OverflowError, OSError):
        return None


def _paths(document: Any, above: str, depth: int) -> Iterator[str]:
    for key, value in document.items() if isinstance(document, dict) else enumerate(document):
        if isinstance(value, dict | list) and depth:
            yield from _paths(value, f"{above}{key}.", depth - 1)
        else:
            yield f"{above}{key}"
