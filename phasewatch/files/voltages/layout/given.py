"""The columns that the user named with `--column`."""

from collections.abc import Mapping, Sequence

from phasewatch.errors import InputError, did_you_mean
from phasewatch.files.tables.source import printable, quoted
from phasewatch.files.tables.words import key


class GivenColumns:
    """A name holds for the tables that have such a column, and at least one must."""

    def __init__(self, names: Mapping[str, str]) -> None:
        self._names = names
        self._found: set[str] = set()
        self._headers: set[str] = set()

    def find(self, header: Sequence[str]) -> dict[str, int]:
        """Role -> its column in this header."""
        places = {role: place for role, name in self._names.items() if (place := _place(name, header)) is not None}
        self._found |= places.keys()
        if self._found != self._names.keys():
            self._headers.update(header)
        return places

    def check_all_found(self, origin: str) -> None:
        missing = {role: name for role, name in self._names.items() if role not in self._found}
        if missing and self._headers:
            raise InputError(
                *(
                    f"{origin}: has no column {quoted(name)} for --column {role}."
                    + printable(did_you_mean(name, self._headers))
                    for role, name in missing.items()
                )
            )


def _place(name: str, header: Sequence[str]) -> int | None:
    for spell in (str, key):
        if found := [k for k, cell in enumerate(header) if spell(cell) == spell(name)]:
            return found[0]
    return int(name) - 1 if name.isdecimal() and 1 <= int(name) <= len(header) else None
