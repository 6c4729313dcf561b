"""The app and the command line, and for a notebook `explore` and `plot`. For statistics, import `lma_engine`."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lma_explorer import plot
    from lma_explorer.notebook import explore

__all__ = ["explore", "plot"]


def __getattr__(name: str) -> Any:
    """Both take seconds to import, which the command line must not pay."""
    if name == "plot":
        return importlib.import_module("lma_explorer.plot")
    if name == "explore":
        return importlib.import_module("lma_explorer.notebook").explore
    raise AttributeError(f"module 'lma_explorer' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
