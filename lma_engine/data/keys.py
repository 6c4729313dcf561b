"""Ids, labels and column names, in the forms by which they are matched."""

import re
import unicodedata
from decimal import Decimal

# Given as an id, this numbers the rows from 1, unless a column has the name.
ROW_NUMBER = "row_number"
_LONGEST_CODE = 2
_WHOLE = re.compile(r"(\d+)(?:[.,]0*)?")
_EXPONENT = re.compile(r"\d(\.\d+)?e\+[01]\d")  # R writes 100000 as 1e+05


def canonical_key(key: object) -> str:
    """Return an id in the form by which it is matched: 01001, 1001 and 1001.0 are one."""
    text = str(key).strip()
    if text.isdecimal():
        return text.lstrip("0") or "0"
    if _EXPONENT.fullmatch(text):
        text = f"{Decimal(text):f}"
    if whole := _WHOLE.fullmatch(text):
        return whole[1].lstrip("0") or "0"
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def folded_name(name: str) -> str:
    """Return a name without its case, its accents and its stray spaces."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.sub(r"[\s_]+", "_", letters.strip()).casefold()


def bare_name(name: str) -> str:
    """Return a name's letters and digits alone. A sign between digits stays, so that 1.5 is not 15."""
    return re.sub(r"(?<!\d)[\W_]+|[\W_]+(?![\W_]*\d)", "", folded_name(name))


def folded_label(label: str) -> str:
    """Return a category's label without the differences that come of typing it twice."""
    return " ".join(unicodedata.normalize("NFKC", label).split()).casefold().removesuffix(".")


def as_in_formula(column: str) -> str:
    return column if column.isidentifier() else f"`{column}`"


def is_short_code(label: str) -> bool:
    """Tell whether a label is so short that its case can be its meaning, as in the genotypes AA, Aa and aa."""
    return len(folded_label(label)) <= _LONGEST_CODE
