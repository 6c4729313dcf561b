"""A formula as the pickers see it: a response, whether it is logged, and a list of terms."""

import keyword
import re
from typing import NamedTuple

from lma_engine.data.expressions import FUNCTIONS


class Picks(NamedTuple):
    response: str
    logged: bool
    terms: tuple[str, ...]

    def formula(self) -> str:
        return f"{f'log({self.response})' if self.logged else self.response} ~ {' + '.join(self.terms) or '1'}"


def quoted(column: str) -> str:
    plain = column.isidentifier() and not keyword.iskeyword(column) and column not in FUNCTIONS
    return column if plain else f"`{column}`"


def picks_of(formula: str) -> Picks:
    response, _, right = (part.strip() for part in formula.partition("~"))
    logged = re.fullmatch(r"log\((\w+|`[^`]*`)\)", response)
    terms, depth, in_quotes = [""], 0, False
    for character in right:
        in_quotes ^= character == "`"
        depth += 0 if in_quotes else (character in "([") - (character in ")]")
        if character == "+" and depth == 0 and not in_quotes:
            terms.append("")
        else:
            terms[-1] += character
    kept = dict.fromkeys(term.strip() for term in terms if term.strip() not in ("", "1"))
    return Picks(logged[1] if logged else response, bool(logged), tuple(kept))
