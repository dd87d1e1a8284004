"""OBIS codes and CIM reading types, turned into words by the tables of codes.toml."""

import re
import tomllib
from collections.abc import Mapping
from importlib.resources import files

_TABLES = tomllib.loads(files("phasewatch.files.voltages.labels").joinpath("codes.toml").read_text("utf-8"))
_OBIS = re.compile(
    r"(?<![\d.])(?:\d+-\d+:|1\.[01]\.(?=\d+\.\d+\.\d))?(\d{1,3})\.(\d{1,3})\.\d{1,3}(?:[.*]255)?(?![\d.])"
)
_READING_TYPE = re.compile(r"(?<![\d.])\d+(?:\.-?\d+){17}(?![\d.])")
_QUALITY = re.compile(r"\d\.\d{1,2}\.\d{1,4}")


def spell_out(text: str) -> str:
    """The text with words in the place of its codes.

    >>> spell_out("1-0:52.7.0").split(), spell_out("0.2.2.0.0.1.54.0.0.0.0.0.0.0.32.0.29.0").split()
    (['voltage', 'L2'], ['mean', 'voltage', 'phase', 'C', 'V'])
    """
    text = _READING_TYPE.sub(lambda found: _by_place("cim_reading_type", found[0]), text)
    quantity, processing = _TABLES["obis"]["quantity"], _TABLES["obis"]["processing"]
    return _OBIS.sub(lambda found: f" {_look_up(quantity, found[1])} {_look_up(processing, found[2])} ", text)


def spell_out_quality(text: str) -> str:
    """The text with a word in the place of each CIM reading quality."""
    return _QUALITY.sub(lambda found: _by_place("cim_quality", found[0]), text)


def _by_place(kind: str, code: str) -> str:
    numbers = code.split(".")
    return f" {' '.join(_look_up(table, numbers[int(place) - 1]) for place, table in _TABLES[kind].items())} "


def _look_up(table: Mapping[str, str], number: str) -> str:
    return table.get(number, table["*"])
