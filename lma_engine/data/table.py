"""A table as it was read, and its columns as numbers, categories or keys."""

import contextlib
import re
import unicodedata
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lma_engine.arrays import Floats
from lma_engine.data.keys import canonical_key as canonical_key
from lma_engine.errors import InputError, listing, rows_named, suggestion

_MISSING = ["", "na", "n/a", "nan", "#n/a", "null", "<na>", "."]
_TRUTH = {"yes": 1.0, "no": 0.0, "true": 1.0, "false": 0.0, "y": 1.0, "n": 0.0, "t": 1.0, "f": 0.0}
_SPACES = "[ \u00a0\u202f\u2009'’]"


def _number_pattern(decimal: str, group: str) -> str:
    whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:(?:[{group}]|{_SPACES})\d{{3}})+)"
    return rf"[+-]?{whole}(?:[{decimal}]\d*)?(?:[eE][+-]?\d+)?"


_POINT_NUMBER, _COMMA_NUMBER = _number_pattern(".", ","), _number_pattern(",", ".")


@dataclass(eq=False)
class Table:
    name: str
    frame: pd.DataFrame  # cells of text files stay text until a column is asked for
    geometry: Any = None  # a GeoSeries
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    def find(self, wanted: str) -> str | None:
        """Return the column of this name, overlooking case, accents and stray spaces."""
        matches = [name for name in self.columns if name == wanted]
        matches = matches or [name for name in self.columns if _folded(name) == _folded(wanted)]
        if len(matches) > 1:
            raise InputError(
                f"{self.name} has several columns that could be '{wanted}': {listing(matches)}. Rename one."
            )
        return matches[0] if matches else None

    def require(self, wanted: str, purpose: str) -> str:
        if (found := self.find(wanted)) is None:
            raise InputError(f"{self.name} has no column '{wanted}', for {purpose}. {suggestion(wanted, self.columns)}")
        return found

    def text(self, column: str) -> pd.Series:
        """Return the cells as trimmed text, with NaN for those that are missing."""
        cells = self.frame[column]
        words = cells.astype(str).str.strip()
        return words.mask(cells.isna() | words.str.lower().isin(_MISSING))

    def values(self, column: str, as_category: bool = False) -> pd.Series:
        """Return a column as floats if it holds numbers, and as categories if it holds words."""
        cells = self.frame[column]
        if isinstance(cells.dtype, pd.CategoricalDtype):
            return cells
        if pd.api.types.is_numeric_dtype(cells):
            return cells.astype(float)
        words = self.text(column)
        numbers = self._parsed(words, column)
        unreadable = (words.notna() & numbers.isna()).to_numpy()
        if not unreadable.any():
            return numbers
        if not as_category and numbers.notna().sum() >= 0.25 * words.notna().sum():
            raise InputError(
                f"{self.name}: column '{column}' holds numbers, but also {words[unreadable].iloc[0]!r}, in "
                f"{rows_named(np.flatnonzero(unreadable))}. Put a number there, or leave the cell blank. "
                f"If the column holds categories, write C({column})."
            )
        return words.astype(object)

    def typed(self, keep_as_text: str | None = None) -> pd.DataFrame:
        """Return the table with numbers in each column that holds nothing else."""
        frame = self.frame.copy()
        for column in frame.select_dtypes(include=["object", "string"]):
            if column != self.find(keep_as_text or ""):
                with contextlib.suppress(InputError):
                    frame[column] = self.values(str(column))
        return frame

    def numbers(self, wanted: str, purpose: str) -> Floats:
        column = self.require(wanted, purpose)
        values = self.values(column)
        if not pd.api.types.is_numeric_dtype(values):
            example = values.dropna().iloc[0]
            raise InputError(f"{self.name}: column '{column}', for {purpose}, must hold numbers, but has {example!r}.")
        if (infinite := np.flatnonzero(np.isinf(values))).size:
            raise InputError(f"{self.name}: column '{column}' is infinite in {rows_named(infinite)}. Correct it.")
        return values.to_numpy(float)

    def truth_values(self, column: str) -> pd.Series | None:
        """Return yes and no, or true and false, as 1 and 0, if the column holds nothing else."""
        if pd.api.types.is_numeric_dtype(self.frame[column]):
            return None
        words = self.text(column).str.lower()
        return words.map(_TRUTH).astype(float) if words.notna().any() and words.dropna().isin(_TRUTH).all() else None

    def _parsed(self, words: pd.Series, column: str) -> pd.Series:
        words = words.str.replace("−", "-")
        with_commas = words[words.str.contains(",", regex=False) & words.str.fullmatch(_POINT_NUMBER)]
        if with_commas.size and self._decimal_mark is None:
            raise InputError(
                f"{self.name}: in column '{column}', {with_commas.iloc[0]} could have a decimal comma or a thousands "
                "separator. Save the file with decimal points and no separators."
            )
        decimal, group, pattern = (",", ".", _COMMA_NUMBER) if self._decimal_mark == "," else (".", ",", _POINT_NUMBER)
        plain = words.str.replace(f"[{group}]|{_SPACES}", "", regex=True).str.replace(decimal, ".")
        return plain.where(words.str.fullmatch(pattern) & words.str.contains(r"^[+-]?[.,]?\d")).astype(float)

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The mark that the table's cells prove, if any do."""
        cells = pd.Series(self.frame.head(2000).select_dtypes(exclude="number").to_numpy(str).ravel()).str.strip()
        cells = cells[cells.str.contains(r"\d")]
        point, comma = cells.str.fullmatch(_POINT_NUMBER), cells.str.fullmatch(_COMMA_NUMBER)
        points, commas = (point & ~comma).sum(), (comma & ~point).sum()
        return None if points == commas == 0 else "," if commas > points else "."


def _folded(name: str) -> str:
    letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.sub(r"[\s_]+", "_", letters.strip()).casefold()
