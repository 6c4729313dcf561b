"""The choice of one table, in a file that holds several."""

from collections.abc import Collection

from lma_engine.data.keys import folded_name
from lma_engine.errors import Question, listing


def chosen_sheet(names: Collection[str], wanted: str | None, file: str, noun: str) -> str:
    """Return the one that is wanted, or the only one, and else ask."""
    if wanted is None and len(names) == 1:
        return next(iter(names))
    if wanted is not None:
        matches = [name for name in names if name == wanted]
        matches = matches or [name for name in names if folded_name(name) == folded_name(wanted)]
        if len(matches) == 1:
            return matches[0]
    problem = f"holds several {noun}s" if wanted is None else f"has no {noun} '{wanted}'"
    raise Question(
        f"{file} {problem}. Choose the {noun} (data.sheet) from {listing(map(repr, names), 20)}.",
        "sheet",
        {name: name for name in names},
    )
