"""Quality flags, by which a meter data system marks the readings that it made up or does not trust.

A substitute is copied from another day or another meter, so it would tie a home to a phase that it is not on.
"""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from phasewatch.files.tables.numbers import MISSING, parse_number
from phasewatch.files.tables.sheets import Distinct
from phasewatch.files.tables.source import quoted
from phasewatch.files.tables.words import is_term, mentions, split_words, word_means
from phasewatch.files.voltages.labels.codes import spell_out_quality
from phasewatch.files.voltages.labels.label import Label, describe
from phasewatch.files.voltages.layout.cells import Cells
from phasewatch.model.readings import POSSIBLE_V

_MOST_FLAGS = 500
_FLAG_WORDS = ("status", "substituted", "invalid", "valid")


@dataclass(frozen=True)
class Flags:
    column: int
    distinct: Distinct
    reasons: list[str | None]
    """For each distinct text, why its readings are left out; None if they count."""
    unknown: list[str]
    """The flags that mean nothing here. Their readings count."""


def without_flag_words(header: str) -> str:
    return re.sub(r"[^\W_]+", lambda word: "" if mentions(word[0], *_FLAG_WORDS) else word[0], header)


def read_flags(cells: Cells, header: Sequence[str], column: int) -> Flags | None:
    """The column's flags, if its header or its cells show that it holds some."""
    title, sample = header[column], cells.head.cells(column)
    headed = mentions(title, "status") or _is_good(title) is False
    asks = _is_good(title) is not None and _are_answers(sample)
    numbers = [number[0] for cell in sample if (number := parse_number(cell))]
    if numbers and (not (headed or asks) or _are_readings(numbers, title)):
        return None
    distinct = cells.distinct(column)
    if len(distinct.texts) > _MOST_FLAGS:
        return None
    texts = ["" if text.lower() in MISSING else text for text in distinct.cells]
    if asks and _are_answers(texts):  # As under "is_estimated" or "valid".
        bad = "no" if _is_good(title) else "yes"
        reasons = [f"marked {quoted(f'{title}: {text}')}" if is_term(text, bad) else None for text in texts]
        return Flags(column, distinct, reasons, [])
    if not (headed or _are_plainly_flags(texts)):
        return None
    verdicts = _verdicts(texts, commonest=int(np.bincount(distinct.codes).argmax()))
    reasons = [f"marked {quoted(text)}" if good is False else None for text, good in zip(texts, verdicts, strict=True)]
    return Flags(column, distinct, reasons, [t for t, good in zip(texts, verdicts, strict=True) if t and good is None])


def _are_answers(texts: Sequence[str]) -> bool:
    return all(is_term(text, "yes", "no") or text.lower() in MISSING for text in texts)


def _are_readings(numbers: Sequence[float], title: str) -> bool:
    """Whether a header such as "Power quality voltage" stands above readings after all."""
    return any(number % 1 for number in numbers) or (describe(title).voltage and min(numbers) >= POSSIBLE_V[0])


def _are_plainly_flags(texts: Sequence[str]) -> bool:
    """Whether the cells show by themselves that they are flags, under a header such as "Source" or "Read type"."""
    filled = set(texts) - {""}
    return (
        any(mentions(text, "substituted") and len(split_words(text)) < 4 for text in filled)
        or {"A"} < filled <= {"A", "E", "S", "F", "N"}
        or (all(is_term(text, "valid", "invalid") for text in filled) and any(map(_is_good, filled)))
    )


def _verdicts(texts: Sequence[str], commonest: int) -> list[bool | None]:
    """For each flag whether its readings are good, or None if that is not known.

    Where no flag is known to be good, the commonest one stands for a normal reading, or at least it may.
    """
    codes = [re.sub(r"^([EFS])\d\d$", r"\1", text) for text in texts]  # NEM12 adds the number of its method.
    verdicts = [True if is_term(code, "valid_code") else _is_good(code) for code in codes]
    usual = -1 if True in verdicts else commonest
    for k, code in enumerate(codes):
        ambiguous = is_term(code, "ambiguous_code")
        if is_term(code, "substituted_code") or (ambiguous and k != usual):
            verdicts[k] = False
        elif k == usual and verdicts[k] is None and not ambiguous:
            verdicts[k] = True
    return verdicts


def _is_good(flag: str) -> bool | None:
    """
    >>> [_is_good(flag) for flag in ("Actual", "Valid, estimated", "not estimated", "nicht gültig", "3.8.0", "K")]
    [True, False, True, False, False, None]
    """
    found = split_words(spell_out_quality(flag[:200]))
    negated = any(word_means(word, "negation") for word in found)
    if any(word_means(word, "substituted", "invalid") for word in found):
        return negated
    return not negated if any(word_means(word, "valid") for word in found) else None


def flagged_columns(
    flags: Collection[Flags], labels: Mapping[int, Label], values: Mapping[int, Label], header: Sequence[str]
) -> dict[int, list[Flags]]:
    """Each column of voltages with the flags that hold for it. `labels` has what the flags' headers say.

    Flags hold for the device and channel that their header names. Among several of the same header, each holds for the
    column before it. Those of another quantity hold for none, and any others for the whole row.
    """
    by_device: dict[str | None, list[int]] = {None: list(values)}
    for k, label in values.items():
        if label.device:
            by_device.setdefault(label.device, []).append(k)
    titles = [re.sub(r"[._]\d+$", "", header[found.column]) for found in flags]  # pandas numbers a repeated header.
    repeated = {title for title, count in Counter(titles).items() if count > 1}
    holding: dict[int, list[Flags]] = {}
    for found, title in zip(flags, titles, strict=True):
        label = labels[found.column]
        if title in repeated and not by_device.get(label.device or ""):
            columns = [found.column - 1] if found.column - 1 in values else []
        else:
            owner = label.device if len(by_device) > 1 else None  # Only a wide table's columns name devices.
            columns = [] if label.refusal else by_device.get(owner, [])
            named = [k for k in columns if set(label.channel_words) & set(values[k].channel_words)]
            columns = named or columns
        for k in columns:
            holding.setdefault(k, []).append(found)
    return holding
