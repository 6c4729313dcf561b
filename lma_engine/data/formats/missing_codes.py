"""Codes that a file itself declares to mean a missing value."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lma_engine.arrays import Bools, Floats
from lma_engine.data.number_text import Numerals
from lma_engine.errors import counted, listing

# The names of attributes that hold codes, in lower case and without signs: netCDF's, GDAL's, haven's and their kin.
_CODES_KEY = re.compile(
    r"fillvalues?|missing(value)?codes?|missingvalues?|(gdal)?nodata(values?|vals)?|na(values?|flag)"
)
_SINGLE_PRECISION = 1e-6  # a code and its cells are often rounded differently, one of them to 32 bits
_EXACT_IN_SINGLE = 2**24


@dataclass(frozen=True)
class Codes:
    numbers: tuple[float, ...] = ()
    words: tuple[str, ...] = ()
    ranges: tuple[tuple[float, float], ...] = ()  # with both ends

    def __bool__(self) -> bool:
        return bool(self.numbers or self.words or self.ranges)

    def __or__(self, other: "Codes") -> "Codes":
        return Codes(self.numbers + other.numbers, self.words + other.words, self.ranges + other.ranges)

    def among(self, cells: pd.Series, decimal: str = ".") -> Bools:
        """Tell which cells hold a code. `decimal` is the mark for text that does not prove its own."""
        if pd.api.types.is_bool_dtype(cells) or cells.dtype.kind in "mMc" or cells.dtype.name == "geometry":
            return np.zeros(len(cells), bool)
        if pd.api.types.is_numeric_dtype(cells):
            return self._among_numbers(cells.to_numpy(float, na_value=np.nan))
        words = cells.astype(str).str.strip().mask(cells.isna())
        numerals = Numerals(words)
        return self._among_numbers(numerals.read(numerals.proven_mark or decimal)) | words.isin(self.words).to_numpy()

    def _among_numbers(self, values: Floats) -> Bools:
        found = np.zeros(len(values), bool)
        for code in set(self.numbers):
            is_exact = code.is_integer() and abs(code) < _EXACT_IN_SINGLE
            found |= np.isclose(values, code, rtol=0 if is_exact else _SINGLE_PRECISION, atol=0)
        for low, high in self.ranges:
            found |= (low <= values) & (values <= high)
        return found


def codes_of(given: Any) -> Codes:
    """Return the codes in an attribute's value: a number, a text, or several of either."""
    if isinstance(given, bytes):
        given = given.decode(errors="replace")
    if isinstance(given, str):
        pieces = [piece.strip("\"'") for piece in re.split(r"[\s,;]+", given.strip("[]() "))]
        numbers = [_number(piece) for piece in pieces]
        return Codes(tuple(number for number in numbers if not math.isnan(number)), (given.strip(),))
    if isinstance(given, int | float | np.integer | np.floating) and not isinstance(given, bool):
        return Codes() if math.isnan(given) else Codes((float(given),))
    codes = Codes()
    if isinstance(given, list | tuple | set | np.ndarray):
        for each in np.ravel(given).tolist() if isinstance(given, np.ndarray) else given:
            codes |= codes_of(each)
    return codes


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return math.nan


def holds_codes(key: Any) -> bool:
    """Tell whether an attribute of this name declares codes."""
    text = key.decode(errors="replace") if isinstance(key, bytes) else str(key)
    return bool(_CODES_KEY.fullmatch(re.sub(r"[\W_]", "", text.lower())))


def codes_in_attributes(attributes: Mapping[Any, Any], column: Any = None) -> Codes:
    """Return what a column's attributes declare, or what a whole table's declare for the column."""
    codes = Codes()
    for key, given in attributes.items():
        if holds_codes(key):
            given = _from_json(given)
            codes |= codes_of(given.get(column) if isinstance(given, Mapping) else given)
        elif key == column and isinstance(given, Mapping):
            codes |= codes_in_attributes(given)
    return codes


def _from_json(given: Any) -> Any:
    """Parquet's metadata can hold nothing but text, so a mapping of columns to codes is kept there as JSON."""
    if isinstance(given, bytes) and given.startswith(b"{"):
        try:
            return json.loads(given)
        except ValueError:
            pass
    return given


class Blanker:
    """Blanks the cells that hold declared codes, column by column, and tells what it did."""

    def __init__(self) -> None:
        self._cells: dict[str, int] = {}
        self._codes: dict[str, None] = {}

    def blanked(self, cells: pd.Series, codes: Codes, column: str, decimal: str = ".") -> pd.Series:
        if not codes or not (found := codes.among(cells, decimal)).any():
            return cells
        self.record(column, int(found.sum()), (_spelt(code) for code in cells[found].unique()))
        if isinstance(cells.dtype, pd.CategoricalDtype):
            return cells.cat.remove_categories(list(cells[found].unique()))
        if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "iu":
            cells = cells.convert_dtypes()  # long ids would lose digits as floats
        return cells.mask(found)

    def record(self, column: str, cells: int, codes: Iterable[str]) -> None:
        self._cells[column] = self._cells.get(column, 0) + cells
        self._codes |= dict.fromkeys(codes)

    def notes(self, name: str) -> list[str]:
        if not self._cells:
            return []
        columns = listing(f"{count:,} in '{column}'" for column, count in self._cells.items())
        cells = counted(sum(self._cells.values()), "cell")
        return [f"Took {cells} as missing, since {name} declares {listing(self._codes)} to mean that: {columns}."]


def _spelt(code: Any) -> str:
    return f"{code:.7g}" if isinstance(code, float | np.floating) else str(code).strip()
