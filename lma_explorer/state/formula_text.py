"""A formula as the pickers see it: a response, whether it is logged, and a list of terms."""

import keyword
import re
from typing import NamedTuple

from lma_engine.data.formula.expression_syntax import tokens_of
from lma_engine.data.formula.expressions import FUNCTIONS


class Picks(NamedTuple):
    response: str
    logged: bool
    terms: tuple[str, ...]

    def formula(self) -> str:
        return f"{f'log({self.response})' if self.logged else self.response} ~ {' + '.join(self.terms) or '1'}"


def quoted(column: str) -> str:
    plain = column.isidentifier() and not keyword.iskeyword(column) and column not in (*FUNCTIONS, "TRUE", "FALSE")
    return column if plain else f"`{column}`"


def picks_of(formula: str) -> Picks:
    response, _, right = (part.strip() for part in formula.partition("~"))
    logged = re.fullmatch(r"log\((\w+|`[^`]*`)\)", response)
    kept = dict.fromkeys(term.strip() for term in split_at(right, "+") if term.strip() not in ("", "1"))
    return Picks(logged[1] if logged else response, bool(logged), tuple(kept))


def split_at(text: str, sign: str) -> list[str]:
    """Return the parts between those of the signs that are outside all brackets."""
    parts = []
    depth = 0
    start = 0
    for token in tokens_of(text):
        depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
        if token.text == sign and depth == 0:
            parts.append(text[start : token.start])
            start = token.end
    return [*parts, text[start:]]
