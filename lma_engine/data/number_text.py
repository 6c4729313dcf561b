"""Numbers as people write them: with a decimal point or comma, and with or without thousands separators."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lma_engine.arrays import Bools, Floats

MISSING = ("", "na", "n/a", "nan", "#n/a", "null", "<na>", ".")
# What laboratories and spreadsheets write in place of a number.
STAND_IN = re.compile(
    r"(?i)[<>≤≥]=?\s*(-?[\d.,]+(e-?\d+)?|[a-z]{2,3})|n\.?\s?[dam]\.?|b\.?d\.?l?\.?|b?lo[dq]|trace|missing|#.*[!?]|[-–—?*]+"
)
_SPACES = " \u00a0\u202f\u2009'’"
# Unicode's own compatibility forms would not do: they turn 10² into 102.
_PLAIN_SIGNS = str.maketrans("０１２３４５６７８９．，＋－−–", "0123456789.,+---")


def _pattern(decimal: str, group: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}{_SPACES}][0-9]{{3}})+)"
    return rf"^[+-]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?$"


_GROUP = {".": ",", ",": "."}
_PATTERNS = {decimal: _pattern(decimal, group) for decimal, group in _GROUP.items()}
_EITHER = re.compile("|".join(_PATTERNS.values()))


def is_number(cell: object) -> bool:
    """Tell whether one cell is a number, under either decimal mark."""
    if isinstance(cell, str):
        return bool(_EITHER.match(cell.strip().translate(_PLAIN_SIGNS)))
    return isinstance(cell, int | float | np.number) and not isinstance(cell, bool) and bool(cell == cell)


@dataclass(frozen=True, eq=False)
class Numerals:
    """A column of trimmed text, and the numbers that it spells under each decimal mark."""

    words: pd.Series

    @cached_property
    def _cells(self) -> pa.Array:
        words = self.words.fillna("").astype(str)
        cells = pa.array(words, pa.large_string())
        if pc.all(pc.string_is_ascii(cells)).as_py():
            return cells
        return pa.array(words.str.translate(_PLAIN_SIGNS), pa.large_string())

    @cached_property
    def fits(self) -> dict[str, Bools]:
        return {mark: self.matching(pattern) for mark, pattern in _PATTERNS.items()}

    def matching(self, pattern: str) -> Bools:
        return np.asarray(pc.match_substring_regex(self._cells, pattern), bool)

    @property
    def proven_mark(self) -> str | None:
        """The decimal mark of most of the cells that can be read in one way only."""
        points, commas = ((self.fits[mark] & ~self.fits[other]).sum() for mark, other in _GROUP.items())
        return None if points == commas == 0 else "," if commas > points else "."

    def two_way(self, mark: str) -> Bools:
        """Return the cells, such as 1,234, in which this mark could be decimal or could separate thousands."""
        return self.fits["."] & self.fits[","] & self.matching(f"[{mark}]")

    def read(self, decimal: str) -> Floats:
        """Return the numbers, with NaN for each cell that is not one."""
        cells = pc.if_else(pa.array(self.fits[decimal]), self._cells, None)
        cells = pc.replace_substring_regex(cells, rf"^\+|[{_GROUP[decimal]}{_SPACES}]", "")
        return np.array(pc.cast(pc.replace_substring(cells, decimal, "."), pa.float64()), float)
