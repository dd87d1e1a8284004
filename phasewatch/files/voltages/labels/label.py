"""What the words of a header or a key cell say about the readings that it labels.

A label only collects what the words say. Whether the readings are voltages is for their values to confirm, and which
phase a name such as "B" stands for depends on the meter's other channels.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from operator import and_, or_

from phasewatch.files.tables.words import spellings, split_words, word_means, words
from phasewatch.files.voltages.labels.codes import spell_out
from phasewatch.files.voltages.labels.orders import NAMES, PAIR_NAMES
from phasewatch.grid.elements import NOMINAL_V

UNITS_V = {"V": 1.0, "mV": 1e-3, "kV": 1e3, "pu": NOMINAL_V, "%": NOMINAL_V / 100, "0.1 V": 0.1, "0.01 V": 0.01}
OTHER_QUANTITY = "not a voltage"
EXTREME = "a minimum or maximum"
L_NAMES = ("l1", "l2", "l3")
"""The names that mean the same on every meter."""

_UNIT_OF = {unit.lower(): unit for unit in UNITS_V} | {"volt": "V", "volts": "V", "vac": "V", "p.u.": "pu"}
_UNIT_OF |= {"millivolt": "mV", "millivolts": "mV", "kilovolt": "kV", "kilovolts": "kV"}
_LONGEST_LABEL = 400


def _any_of(*meanings: str) -> str:
    return "|".join(sorted((term for term in spellings(*meanings) if "*" not in term), key=len, reverse=True))


_STATISTIC = f"{_any_of('mean', 'extreme')}|rms|eff"
# A word that is several words run together, such as `avgvoltagel1`, `ul1n`, `umoy2` or `vab`.
_COMPOUND = re.compile(
    rf"""(?P<before>{_STATISTIC})? (?:{_any_of("phase")})?? (?P<voltage>{_any_of("voltage")})? (?P<within>{_STATISTIC})?
    (?P<between>ll)? (?:ln)? (?:{_any_of("phase", "channel")})??
    (?P<name>l[123]l[123]|l[123](?![0-9])|[0-9]{{1,3}}|{"|".join(sorted(PAIR_NAMES))}|[abcrstwy])?
    (?P<return>n|e|g|pe)? (?P<after>{_STATISTIC})?""",
    re.VERBOSE,
)
_SYMBOL = re.compile(r"[ipqf]|[ipqs](l?[123]|[abcn]|rms[123]|avg[123])")
"""The symbol of a current, a power or the frequency."""
_EARTH = ("e", "g", "pe")
_UNIT_LETTERS = ("a", "w", "s")
"""Behind a channel's name, or before it, these are amperes, watts and apparent power."""
_REWRITES = (
    (r"\bp\.\s?u\b\.?|\bper[ _-]unit\b", "pu"),
    (r"(?<![a-z])(l?[123]|[abcrstwyl]|ph|line|phase)[ _-]+(to[ _-])?(n|neutral)(?![a-z])", r"\1"),
    (r"(?<![a-z])(l?[123]|[abc])[_-](pe|e|g)(?![a-z])", r"\1e"),
    (r"(?<![a-z])(l|ph|line|phase|fase)[ _-](to[ _-])?\1(?![a-z0-9]|[ _-][a-z0-9](?![a-z]))", "ll"),
    (r"(?<![a-z0-9])(1|5|10|15|30|60)(-?min|[ _]?minute[ns]?)(?![a-z])", " "),
    (r"(?<![a-z0-9])(5|10|15|30|60)[ _]min(?![a-z])", " "),
    (r"(?<![a-z0-9])[13][ _-](ph|phase|phases)(?![a-z]|[ _-]?[a-z0-9](?![a-z]))", " "),
)


@dataclass(frozen=True, slots=True)
class Label:
    device: str | None = None
    names: tuple[str, ...] = ()
    """The words that may name a channel, such as `l1`, `b`, `red`, `4` or `12`."""
    unit: str | None = None
    voltage: bool = False
    value: bool = False
    """It has a word for a reading of any kind."""
    mean: bool = False
    line_to_line: bool = False
    doubtful: bool = False
    """It says voltage, but also names another quantity, or a voltage to earth."""
    refusal: str | None = None
    """Why this is not a reading to use."""
    unknown: tuple[str, ...] = ()
    """The words that are not in the vocabulary."""

    def __or__(self, other: "Label") -> "Label":
        """What two labels say together. Where they differ, the left one wins."""
        return Label(
            self.device or other.device,
            self.names + other.names,
            self.unit or other.unit,
            self.voltage or other.voltage,
            self.value or other.value,
            self.mean or other.mean,
            self.line_to_line or other.line_to_line,
            self.doubtful or other.doubtful,
            self.refusal or other.refusal,
            self.unknown + other.unknown,
        )

    @property
    def is_explicit(self) -> bool:
        """Whether the words alone make this a voltage."""
        return self.voltage or (not self.unknown and any(name in L_NAMES for name in self.names))

    @property
    def channel_words(self) -> tuple[str, ...]:
        """`names` without U and V, which are far more often the symbol and the unit."""
        return tuple(name for name in self.names if name not in ("u", "v"))


def unit_of(text: str) -> str | None:
    return _UNIT_OF.get(text.strip("[]() ").lower())


@lru_cache(maxsize=1 << 12)
def describe(text: str) -> Label:
    """What a text without a device's name says.

    >>> describe("Vrms ph-n BN Avg").names, describe("Tension L1-L2").names, describe("Courant 1").refusal
    (('b',), ('12',), 'not a voltage')
    """
    text = spell_out(text[:_LONGEST_LABEL])
    label = Label(unit="%" if "%" in text else None)
    if step := re.search(r"(?i)(?<![\d.,])0[.,](0?1)\s?V(?![a-z])", text):
        text, label = text.replace(step[0], " "), Label(unit=f"0.{step[1]} V", voltage=True)
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text, flags=re.IGNORECASE)
    if not any(word_means(word, "voltage") for word in words(text)):
        text = re.sub(r"[(\[/]\s*(A|VA|W)\s*([)\]]|$)", " amps ", text)
    found = _with_pairs(split_words(text))
    parts = [_word(word) for word in found]
    for k, word in enumerate(found[:-1]):
        if word == "v":  # Before other words it is the symbol and not the unit, as in "V L1 (kV)".
            parts[k] = replace(parts[k], unit=None)
    label = reduce(or_, parts, label)

    phased = label.channel_words or any(word_means(word, "phase") for word in found)
    if not phased and any(word_means(word, "neutral") for word in found):
        return replace(label, refusal=OTHER_QUANTITY)
    symbols = [word for word in found if _SYMBOL.fullmatch(word) and (word != "i" or "phase" not in found)]
    units = len(label.names) > 1 and any(name in _UNIT_LETTERS for name in label.names)
    if not label.voltage and (symbols or units or any(word_means(word, "other_quantity") for word in found)):
        return replace(label, refusal=label.refusal or OTHER_QUANTITY)
    return label


def _with_pairs(found: Sequence[str]) -> list[str]:
    """The words, with two phases in a row joined to one: `U L1-L2` has `l1l2`, and `A to B` has `ab`."""
    joined: list[str] = []
    for word in (word for word in found if not word_means(word, "link")):
        first = _word(joined[-1]).names[-1:] if joined else ()
        if first and word in NAMES and first[0].removeprefix("l") + word.removeprefix("l") in PAIR_NAMES:
            joined[-1] += word if first[0] in L_NAMES and word in L_NAMES else word.removeprefix("l")
        else:
            joined.append(word)
    return joined


@lru_cache(maxsize=1 << 12)
def _word(word: str) -> Label:
    if word_means(word, "not_a_reading"):
        return Label(refusal=OTHER_QUANTITY)
    if word_means(word, "extreme"):
        return Label(refusal=EXTREME)
    if word_means(word, "substituted"):
        return Label(refusal="a substitute")
    if word_means(word, "other_quantity"):
        return Label(doubtful=True)
    if word_means(word, "line_to_line"):
        return Label(line_to_line=True, voltage=word.endswith(("spannung", "spanning")))
    if word in _UNIT_OF or word_means(word, "voltage"):
        name = {"u": ("u",), "v": ("v",), "vac": ("ac",)}.get(word, ())
        return Label(names=name, unit=_UNIT_OF.get(word), voltage=True)
    if word in NAMES or word in PAIR_NAMES or word.isdecimal():
        return Label(names=(word.lstrip("0") or "0",))
    if word_means(word, "mean", "value", "filler", "phase", "channel", "neutral"):
        return Label(mean=word_means(word, "mean"), value=word_means(word, "value", "mean"))
    if found := _COMPOUND.fullmatch(word):
        return _compound(found)
    if leg := re.fullmatch(r"s([12])", word):  # The legs of a split-phase service.
        return Label(names=(leg[1],))
    if numbered := re.fullmatch(r"([^\W\d]+)([0-9]{1,2})", word):
        return _word(numbered[1]) | _word(numbered[2])
    return Label(unknown=(word,))


def _compound(found: re.Match[str]) -> Label:
    name = found["name"] or ""
    if not (name or found["voltage"]):
        return Label(unknown=(found[0],))
    if not name and found["return"] in _EARTH:
        return Label(voltage=True, unknown=(found[0],))
    statistics = [_word(word) for word in found.group("before", "within", "after") if word]
    name = name.replace("l", "") if len(name) > len("l1") else name
    label = Label(
        names=(name.lstrip("0") or "0",) if name else (),
        voltage=bool(found["voltage"]),
        line_to_line=bool(found["between"]),
        doubtful=found["return"] in _EARTH,
    )
    return reduce(or_, statistics, label)


def channel_names_among(labels: Sequence[Label]) -> list[str]:
    """For labels that belong together, the word that tells each one's channel from the others', or "" without one.

    A word that all the labels have tells nothing, unless it is all that they have.

    >>> channel_names_among([describe(f"shelly 3 emeter/{k}/voltage") for k in range(3)])
    ['0', '1', '2']
    """
    names = _distinguishing([label.names for label in labels])
    return names if {"u", "v", "w"} <= set(names) else _distinguishing([label.channel_words for label in labels])


def _distinguishing(candidates: Sequence[tuple[str, ...]]) -> list[str]:
    shared = reduce(and_, map(Counter, candidates)) if len(set(candidates)) > 1 else Counter()
    names = []
    for own in candidates:
        left = list((Counter(own) - shared).elements()) if shared else own
        lettered = [name for name in left if name in L_NAMES] or [n for n in left if not n.isdecimal() and n != "ac"]
        numbers = [name for name in left if name.isdecimal()]
        names.append(lettered[0] if lettered else " ".join(numbers or left))
    return names
