"""What a header or a key cell says: which device, channel, quantity and unit. English and German.

A label counts as a voltage only if no word of it says otherwise.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from phasewatch.files.tables.words import key, split_words, words
from phasewatch.grid.elements import NOMINAL_V
from phasewatch.model.devices import CHANNELS, Device

UNITS_V = {"V": 1.0, "mV": 1e-3, "kV": 1e3, "pu": NOMINAL_V, "%": NOMINAL_V / 100}
_UNIT_OF = {unit.lower(): unit for unit in UNITS_V} | {"volt": "V", "volts": "V", "vac": "V", "p.u.": "pu"}
_UNIT_OF |= {"millivolt": "mV", "millivolts": "mV", "kilovolt": "kV", "kilovolts": "kV"}

_VOLTAGE = re.compile(r"[uv](rms|eff|ln|avg)?|volts?|vm|(phase|line|avg|mean|rms)?voltages?|\w*spannung(en|swerte?)?")
_CHANNEL = re.compile(
    r"""(?P<before>avg|mean|average)? (?P<voltage>[uv](?:rms|eff)?|volt|voltage|spannung)? (?:l|ph|phase|ch)?
    (?P<name>[123abc]|(?<=^u)[rst]) [ne]? (?:rms|eff|(?P<after>avg|mean))?""",
    re.VERBOSE,
)
_OTHER = re.compile(
    r"""[ipqsf]|[ipqs]l?[123abcn]|[km]?(w|wh|va|var|varh|vah)|ma|hz|amps?|amperes?|pf|cos\w*|phi|deg|thd\w*|n
    |currents?|power|energy|freq\w*|angle|factor|temp|temperature?|harmonics?|flicker|unbalance|imbalance|battery|dc
    |neutral|nominal|status|quality|flags?|count|sags?|swells?|dips?|std|stddev|rssi|consumption|limit|threshold
    |\w*(strom|leistung|energie|arbeit|winkel|faktor)|stromstarke|unsymmetrie|nennspannung|qualitat|verbrauch""",
    re.VERBOSE,
)
_EXTREME = re.compile(r"[uv]?(min|max)(imum|imal\w*|wert|voltage)?|peak|lowest|highest")
_LINE_TO_LINE = re.compile(r"[uv]?l?(12|23|31|13|ab|bc|ca)|[uv]?l[123]l[123]|[uv]?ll|verkettet\w*|aussenleiterspannung")
_MEAN = re.compile(r"[uv]?(avg|mean|average)(voltage)?|mittel(wert)?|mw")
_FILLERS = frozenset(
    {"sensor", "phase", "ph", "l", "ln", "line", "leiter", "channel", "ch", "kanal", "rms", "eff", "in", "to", "ac"}
    | {"value", "wert", "messwert", "meter", "zahler", "device", "inst", "instantaneous", "last", "magnitude"}
    | {"single", "1ph", "einphasig"}
)
_COLOURS = {"r": 0, "s": 1, "t": 2, "red": 0, "yellow": 1, "blue": 2}
# Groups C and D of an OBIS code: 32, 52 and 72 are the phases' voltages and 12 is any phase's; D is 3 for a minimum,
# 6 for a maximum, and 7 for an instant or one of the others for a mean.
_OBIS = re.compile(
    r"(?<![\d.])(?:\d+-\d+:|1\.[01]\.(?=\d+\.\d+\.\d))?(\d{1,3})\.(\d{1,3})\.\d{1,3}(?:[.*]255)?(?![\d.])"
)
_OBIS_WORDS = {"32": "voltage l1", "52": "voltage l2", "72": "voltage l3", "12": "voltage"}
_OBIS_READINGS = frozenset({"4", "5", "7", "14", "15", "24", "25", "27", "128"})
_GLUED_CHANNEL = re.compile(r"(?<=\d)(?=(?:L|UL?|VL?)[123](?![0-9]))")
_MOST_WORDS = 40


@dataclass(frozen=True, slots=True)
class Label:
    device: str | None = None
    channel: int | None = None
    unit: str | None = None
    voltage: bool = False
    mean: bool = False
    refusal: str | None = None
    """Why this is not a reading to use."""
    strange: bool = False
    """It has words that mean nothing here."""

    def __or__(self, other: "Label") -> "Label":
        """What two labels say together; the left one wins."""
        return Label(
            self.device or other.device,
            other.channel if self.channel is None else self.channel,
            self.unit or other.unit,
            self.voltage or other.voltage,
            self.mean or other.mean,
            self.refusal or other.refusal,
            self.strange or other.strange,
        )


OTHER_QUANTITY = "not a voltage"


def unit_of(text: str) -> str | None:
    return _UNIT_OF.get(text.strip("[]() ").lower())


def describe(text: str) -> Label:
    """What a text without a device's name says."""
    text = _OBIS.sub(_obis_words, text[:400])
    text = re.sub(r"(?i)\bp\.\s?u\b\.?|\bper[ _-]unit\b", "pu", text)
    text = re.sub(r"[(\[/]\s*(A|VA)\s*([)\]]|$)", lambda found: "" if _says_volts(text) else " amps ", text)
    text = re.sub(r"(?i)(?<![a-z])(l?[123abc]|line|phase)[ _-]+(to[ _-])?(n|neutral)(?![a-z])", r"\1", text)
    text = re.sub(r"(?i)(?<![a-z])(line[ _-](to[ _-])?line|phase[ _-]to[ _-]phase|l-l)(?![a-z])", "ll", text)
    text = re.sub(r"(?i)(?<![a-z0-9])(5|10|15|30|60)[ _-]?min(ute[ns]?)?(?![a-z])", "", text)
    found = split_words(text)
    label = Label(unit="%" if "%" in text else None)
    for k, word in enumerate(found):
        named = len(found) == 1 or (k > 0 and (found[k - 1] == "phase" or bool(_VOLTAGE.fullmatch(found[k - 1]))))
        new = Label(channel=_COLOURS[word]) if word in _COLOURS and (named or len(word) > 1) else _word(word)
        if word == "v" and k < len(found) - 1:  # A symbol, as in "V L1 (kV)".
            new = Label(voltage=True)
        if None not in (label.channel, new.channel) and label.channel != new.channel:
            new = Label(refusal=OTHER_QUANTITY if word in ("a", "va") else "between two phases")
        elif word in ("a", "va") and label.channel is not None and not label.voltage:
            new = Label(refusal=OTHER_QUANTITY)
        label |= new
    return label


def describe_all(texts: Sequence[str]) -> list[Label]:
    """Texts that belong together. Among R, Y and B, for red, yellow and blue, B is the third phase."""
    letter = re.compile(r"(?:(?<![a-z])|(?<=\bv))([ryb])(?=n?(?![a-z]))", re.IGNORECASE)
    if {found.lower() for text in texts for found in letter.findall(text)} == set("ryb"):
        texts = [letter.sub(lambda found: f" L{'ryb'.index(found[0].lower()) + 1}", text) for text in texts]
    return in_context(texts, list(map(describe, texts)))


def in_context(texts: Sequence[str], labels: Sequence[Label]) -> list[Label]:
    """The labels, with the channels that only a device's other texts reveal.

    Shelly counts from 0, as in `emeter/0/voltage`. Zigbee2MQTT has `voltage` beside `voltage_phase_b` and `_c`.
    """
    places, corrected = {text: k for k, text in enumerate(texts)}, list(labels)
    channels = defaultdict(set)
    for label in labels:
        if label.channel is not None and not label.refusal:
            channels[label.device].add(label.channel)
    for k, (text, label) in enumerate(zip(texts, labels, strict=True)):
        if label.channel is None and channels[label.device] == {1, 2} and label.voltage and not label.mean:
            corrected[k] = replace(label, channel=0)
        elif label.channel == 0 and channels[label.device] == {0, 1}:
            for digit in re.finditer("1", text):
                three = [places.get(f"{text[: digit.start()]}{n}{text[digit.end() :]}", -1) for n in range(3)]
                if -1 not in three and labels[three[2]].channel == 1:
                    for channel, place in enumerate(three):
                        corrected[place] = replace(label, channel=channel)
    return corrected


def _says_volts(text: str) -> bool:
    return any(_VOLTAGE.fullmatch(word) for word in words(text))


def _obis_words(found: re.Match[str]) -> str:
    if found[1] not in _OBIS_WORDS:
        return " power "
    return f" {_OBIS_WORDS[found[1]]} {'' if found[2] in _OBIS_READINGS else 'max' if found[2] in '36' else 'count'} "


def _word(word: str) -> Label:
    if found := _CHANNEL.fullmatch(word):
        mean = bool(found["before"] or found["after"])
        return Label(channel="123abcrst".index(found["name"]) % 3, voltage=bool(found["voltage"]), mean=mean)
    if _EXTREME.fullmatch(word):
        return Label(refusal="a minimum or maximum")
    if _LINE_TO_LINE.fullmatch(word):
        return Label(refusal="between two phases")
    if _OTHER.fullmatch(word):
        return Label(refusal=OTHER_QUANTITY)
    unit, mean = _UNIT_OF.get(word), bool(_MEAN.fullmatch(word))
    voltage = bool(unit or _VOLTAGE.fullmatch(word))
    return Label(unit=unit, voltage=voltage, mean=mean, strange=not (voltage or mean or word in _FILLERS))


class Names:
    """Finds listed devices in labels, whatever their letter case, punctuation or leading zeros.

    A loose spelling that fits two devices fits neither.
    """

    def __init__(self, devices: Iterable[Device]) -> None:
        self._exact = {device.name: device for device in devices}
        self._loose: dict[tuple[str, ...], str | None] = {}
        for name in self._exact:
            spelling = self._spelling(name)
            self._loose[spelling] = None if spelling in self._loose else name
        self._lengths = sorted({len(spelling) for spelling in self._loose} - {0}, reverse=True)

    @staticmethod
    def _spelling(text: str) -> tuple[str, ...]:
        return tuple(word.lstrip("0") or "0" if word.isdigit() else word for word in words(text))

    def whole(self, text: str) -> Label | None:
        """The label, if the text is just a device or one of its channels in the clean form."""
        if text in self._exact:
            return Label(text)
        name, _, channel = text.rpartition(":")
        if name in self._exact and channel in CHANNELS:
            return Label(name, CHANNELS.index(channel))
        device = self._loose.get(self._spelling(re.sub(r"^(\d+)[.,]0+$", r"\1", text))) if words(text) else None
        return Label(device, unit="%" if "%" in text and "%" not in device else None) if device else None

    def read(self, text: str) -> Label:
        """What a label says. Unknown words need a word for voltage beside them: `hems1-old` is not `hems1`."""
        if label := self.whole(text):
            return label
        for device, rest in self.within(text) or self.within(_GLUED_CHANNEL.sub(" ", text)):
            label = describe(rest)
            suffix = len(key(rest)) == 1 and self._exact[device].kind == "hems"  # "Lane 12 A" is next door.
            if label.voltage or label.refusal or not (label.strange or suffix):
                return replace(label, device=device)
        return describe(text)

    def in_title(self, text: str) -> dict[str, str]:
        """Like `within`, but a short number is more likely a date or a count than a device."""
        return {name: rest for name, rest in self.within(text) if len(name) > 4 or not name.isdigit()}

    def within(self, text: str) -> list[tuple[str, str]]:
        """The devices in a text, longest name first, each with the rest of the text."""
        text = unicodedata.normalize("NFC", text)
        spans = [found.span() for found in re.finditer(r"[^\W_]+", text)][:_MOST_WORDS]
        found = []
        for length in self._lengths:
            for (start, _), (_, stop) in zip(spans, spans[length - 1 :], strict=False):
                if device := self._loose.get(self._spelling(text[start:stop])):
                    found.append((device, f"{text[:start]} {text[stop:]}"))
        return found
