"""Phase identification from voltages.

The names in `__all__` are the public Python interface. Those that need numpy load on first use, because a gateway
imports this package without it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from phasewatch.errors import InputError
from phasewatch.version import __version__

if TYPE_CHECKING:
    from phasewatch.batch import identify

__all__ = ["InputError", "__version__", "identify"]

_LAZY = {"identify": "phasewatch.batch"}


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(import_module(_LAZY[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
