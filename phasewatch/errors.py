"""The error for input that the user can correct."""

from collections.abc import Iterable
from difflib import get_close_matches

MOST_SHOWN = 50


class InputError(ValueError):
    """Bad input. Each problem is one sentence that names its place and cause; the command line exits with 2."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        hidden = len(self.problems) - MOST_SHOWN
        return "\n".join(self.problems[:MOST_SHOWN]) + (f"\n... and {hidden} more" if hidden > 0 else "")


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence to append to a problem, or nothing if no known name is close."""
    close = get_close_matches(name, list(known), n=1)
    return f' Did you mean "{close[0]}"?' if close else ""
