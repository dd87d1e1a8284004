"""Headers as words, so that a word list matches however a header is spelt."""

import re
import unicodedata
from functools import cache, lru_cache

DEVICE_HEADERS = (
    "device device_id device_name meter meter_id meter_no meter_number meter_name meter_serial meter_serial_number "
    "serial serial_no serial_number sn msn entity entity_id sensor sensor_id mpan nmi ean gerät geräte_id gerätename "
    "gerätenummer zähler zähler_id zählernummer zählernr zählpunkt messpunkt messstelle messlokation melo "
    "seriennummer messgerät id name"
)


def words(text: str) -> tuple[str, ...]:
    """The letters and digits of a text, in lower case and without accents."""
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return tuple(re.findall(r"[^\W_]+", text.casefold()))


def split_words(text: str) -> tuple[str, ...]:
    """Like `words`, but `VoltagePhaseA` is three."""
    return words(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z0-9])(?=[A-Z][a-z]{2})", " ", text))


@lru_cache(maxsize=1 << 10)
def key(text: str) -> str:
    """A header as word lists here spell it: `Zähler-Nr.` and `zaehler_nr` are both `zahlernr`."""
    return re.sub(r"(?<=[aou])e", "", "".join(words(text))) if len(text) < 200 else ""


@cache
def keys(names: str) -> frozenset[str]:
    return frozenset(map(key, names.split()))
