"""Numbers as people write them: with either decimal mark, grouped digits and a unit behind."""

import re
from collections.abc import Iterable
from functools import lru_cache

MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", "?", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "null", "none", "\\n"}  # noqa: RUF001
    | {"unavailable", "unknown", "undefined", "k.a."}
)

_NUMBER = re.compile(r"([+-]?[.,]?[0-9][0-9.,]*)(e[+-]?[0-9]{1,3})?([^0-9]*)")
_PADDING = re.compile(r"[\s'\u2019]|\*(?=[mk]?V)")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{2,3}})*\{mark}[0-9]{{3}}") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


def _parts(text: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(_PADDING.sub("", text).replace("\u2212", "-").lower()) if len(text) < 64 else None


def _shown_mark(digits: str) -> str | None:
    """The decimal mark, if this number alone shows it; 1.234 does not."""
    marks = [c for c in digits if c in ".,"]
    if len(set(marks)) == 2:
        return marks[-1]
    if len(marks) > 1:
        return _OTHER[marks[0]]
    return marks[0] if marks and not _GROUPED[marks[0]].fullmatch(digits) else None


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The one decimal mark that the texts show; None if they show both or neither."""
    marks = {_shown_mark(parts[1]) for text in texts if (parts := _parts(text))} - {None}
    return marks.pop() if len(marks) == 1 else None


def doubtful_mark(text: str) -> str | None:
    """The mark of a number such as 1.234, which could be a decimal mark or group the thousands."""
    parts = _parts(text)
    return next((c for c in parts[1] if c in ".,"), None) if parts and not _shown_mark(parts[1]) else None


@lru_cache(maxsize=1 << 12)
def parse_number(text: str, decimal: str | None = None) -> tuple[float, str] | None:
    """The value and the unit behind it, in lower case. Without `decimal`, a doubtful mark is a decimal one.

    >>> parse_number("230,7 V"), parse_number("1.234", ","), parse_number("1.234")
    ((230.7, 'v'), (1234.0, ''), (1.234, ''))
    """
    if not (parts := _parts(text)):
        return None
    mark = _shown_mark(parts[1]) or decimal or doubtful_mark(text) or "."
    whole, _, fraction = parts[1].partition(mark)
    if _OTHER[mark] in whole and not _GROUPED[_OTHER[mark]].fullmatch(whole):
        return None
    try:
        return float(f"{whole.replace(_OTHER[mark], '')}.{fraction}{parts[2] or ''}"), parts[3]
    except ValueError:
        return None
