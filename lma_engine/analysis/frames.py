"""Data frames that an analysis is given in place of files."""

from typing import Any


def with_index_as_columns(frame: Any) -> Any:
    """Return a copy of a data frame in which a named index, which usually holds ids, is a column too."""
    names = [name for name in frame.index.names if isinstance(name, str) and name not in frame.columns]
    copy = frame.copy(deep=False)
    for name in names:
        copy[name] = frame.index.get_level_values(name)
    return copy
