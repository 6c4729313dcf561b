"""The rules that find neighbours from shapes, as an analysis writes them."""

import re
from typing import NamedTuple

from lma_engine.errors import InputError

MOST_NEAREST = 30


class Rule(NamedTuple):
    name: str  # "queen", "rook" or "nearest"
    k: int = 0  # the number of nearest neighbours

    def __str__(self) -> str:
        return f"nearest({self.k})" if self.k else self.name


def is_neighbour_object(neighbours: object) -> bool:
    """Tell neighbours held in memory by their attributes, so that libpysal need not be installed."""
    kinds = (("sparse", "id_order"), ("sparse", "unique_ids"), ("shape", "nonzero"), ("ids", "links"))
    return any(set(names) <= set(dir(neighbours)) for names in kinds)


def rule_of(neighbours: object) -> Rule | None:
    """Return the rule that `data.neighbours` names, or None if it is something else, such as a file."""
    text = re.sub(r"\s", "", neighbours).lower() if isinstance(neighbours, str) else ""
    if text in ("queen", "rook"):
        return Rule(text)
    if not re.fullmatch(r"nearest(\(.*\))?", text):
        return None
    count = text[len("nearest(") : -1]
    if not (count.isdecimal() and len(count) < 4 and 1 <= int(count) <= MOST_NEAREST):
        raise InputError(f'data.neighbours must be "nearest(k)", with k from 1 to {MOST_NEAREST}, as in "nearest(4)".')
    return Rule("nearest", int(count))
