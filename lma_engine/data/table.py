"""A table as it was read, and its columns as numbers, categories or keys."""

import contextlib
import hashlib
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lma_engine.arrays import Bools, Floats, Ints
from lma_engine.data.keys import as_in_formula, bare_name, folded_name
from lma_engine.data.number_text import MISSING, STAND_IN, Numerals
from lma_engine.errors import InputError, Question, counted, listing, rows_named, suggestion

TRUTH = {"yes": 1.0, "no": 0.0, "true": 1.0, "false": 0.0, "y": 1.0, "n": 0.0, "t": 1.0, "f": 0.0}
_WITH_SIGN = re.compile(r"[$€£]\s?-?[\d., ]+|-?[\d., ]+\s?[%‰$€£°]")
_DECIMAL_MARKS = {"Decimal point": ".", "Decimal comma": ","}
_EVIDENCE_ROWS = 2000
_VIEWS_HELD = 3


class _Reading(NamedTuple):
    numbers: Floats  # NaN where a cell is missing, or is a word
    is_word: Bools
    note: str


@dataclass(eq=False)
class Table:
    name: str
    frame: pd.DataFrame  # cells of text files stay text until a column is asked for
    geometry: Any = None  # a GeoSeries
    notes: list[str] = field(default_factory=list)
    sheet: str | None = None  # the one that was read, of several sheets, layers or data frames
    sheets: dict[str, list[str]] = field(default_factory=dict)  # all of those, with their columns where known
    encoding: str | None = None  # where it was given or guessed
    decimal: str | None = None  # where it was given
    delimiter: str | None = None
    row_labels: Any = None  # a DataFrame's index
    crs_assumed: bool = False  # a GeoJSON file that names no CRS is in degrees by its standard alone
    # A run's draws belong to the rows and design that its release made of the inputs, faults and all.
    as_version_1: bool = False  # read for a run that was saved in format version 1
    # These three belong to a view.
    left_out: Bools | None = field(default=None, init=False)  # by data.keep; their cells are read as blank
    place_of_row: Ints | None = field(default=None, init=False)  # a number for each site or area, if rows share some
    _origin: "Table | None" = field(default=None, init=False, repr=False)
    _views: dict[bytes, "Table"] = field(default_factory=dict, init=False, repr=False)
    _readings: dict[str, _Reading] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    @property
    def wanted(self) -> Bools:
        """The rows that are not left out."""
        return np.ones(len(self), bool) if self.left_out is None else ~self.left_out

    @property
    def whole(self) -> "Table":
        """The table as it was read."""
        return self if self._origin is None else self._origin

    def view(self, left_out: Bools | None, place_of_row: Ints | None = None) -> "Table":
        """Return the table with these rows left out, and at these places. Every row keeps its number.

        Asking again gives the same object, by which the app knows that the data have not changed.
        """
        whole = self.whole
        if left_out is None and place_of_row is None:
            return whole
        key = b"".join(b"-" if each is None else hashlib.sha256(each).digest() for each in (left_out, place_of_row))
        # The table of an example is shared by all visitors' threads, so its views are replaced and never edited.
        views = whole._views
        if key not in views:
            view = replace(whole)
            view.left_out = left_out
            view.place_of_row = place_of_row
            view._origin = whole
            whole._views = views = dict(list(views.items())[-_VIEWS_HELD:]) | {key: view}
        return views[key]

    def cells(self, column: str) -> pd.Series:
        """Return a column as it is stored, but blank in the rows that are left out."""
        cells = self.frame[column]
        if self.left_out is None:
            return cells
        # A plain column of truths would become one of objects.
        return (cells.astype("boolean") if cells.dtype == bool else cells).mask(self.left_out)

    def find(self, wanted: str) -> str | None:
        """Return the column of this name, overlooking case, accents, stray spaces, and last of all signs."""
        if wanted in self.frame.columns:
            return wanted
        for form, names in self._names_by_form.items():
            matches = names.get(form(wanted), []) if form(wanted) else []
            if len(matches) > 1:
                raise InputError(
                    f"{self.name} has several columns that could be '{wanted}': {listing(matches)}. "
                    "Write the name exactly, or rename one."
                )
            if matches:
                return matches[0]
        return None

    def require(self, wanted: str, purpose: str, notes: list[str] | None = None) -> str:
        if (found := self.find(wanted)) is None:
            problem = f"{self.name} has no column '{wanted}', for {purpose}."
            having = [sheet for sheet, names in self.sheets.items() if bare_name(wanted) in map(bare_name, names)]
            if having:
                raise self.sheet_question(f"{problem} It is in {listing(map(repr, having))}.")
            raise InputError(f"{problem} {suggestion(wanted, self.columns)}")
        if folded_name(found) != folded_name(wanted):
            _add(notes, f"Took column '{found}' for '{wanted}'.")
        return found

    def sheet_question(self, problem: str) -> Question:
        message = f"{problem} '{self.sheet}' was read: choose the sheet or layer (data.sheet)."
        return Question(message, "sheet", {name: name for name in self.sheets})

    def text(self, column: str, rows: slice = slice(None)) -> pd.Series:
        """Return the cells as trimmed text, with NaN for those that are missing."""
        return _words(self.cells(column).iloc[rows])

    def values(self, column: str, as_category: bool = False, notes: list[str] | None = None) -> pd.Series:
        """Return a column as floats if it holds numbers, and as categories if it holds words."""
        cells = self.cells(column)
        if pd.api.types.is_complex_dtype(cells):
            raise InputError(f"{self.name}: column '{column}' holds complex numbers. Keep their real part.")
        if pd.api.types.is_numeric_dtype(cells):
            return cells.astype(float)
        declared = isinstance(cells.dtype, pd.CategoricalDtype)
        if declared and (as_category or not any(STAND_IN.fullmatch(str(level)) for level in cells.cat.categories)):
            return cells
        reading = self._reading(column)
        if not (reading.is_word.any() or declared):
            _add(notes, reading.note)
            return pd.Series(reading.numbers, cells.index, name=column)
        words = self.text(column)
        if not as_category and _meant_as_numbers(reading, words):
            raise InputError(
                f"{self.name}: column '{column}' holds numbers, but also {words[reading.is_word].iloc[0][:60]!r}, in "
                f"{rows_named(np.flatnonzero(reading.is_word))}. Put a plain number there, or leave the cell blank. "
                f"If the column holds categories, write C({as_in_formula(column)})."
            )
        return cells if declared else words.astype(object)

    def typed(self, keep_as_text: str | None = None) -> pd.DataFrame:
        """Return the table with numbers in each column that holds nothing else."""
        frame = self.frame.copy()
        for column in frame.select_dtypes(include=["object", "string"]):
            if column != self.find(keep_as_text or ""):
                with contextlib.suppress(InputError):
                    frame[column] = self.whole.values(str(column))
        return frame

    def numbers(self, wanted: str, purpose: str, notes: list[str] | None = None) -> Floats:
        column = self.require(wanted, purpose, notes)
        values = self.values(column, as_category=True, notes=notes)
        if not pd.api.types.is_numeric_dtype(values):
            # R makes a factor of a column of numbers readily, and its labels are then the numbers.
            reading = self._reading(column)
            if (rows := np.flatnonzero(reading.is_word)).size:
                raise InputError(
                    f"{self.name}: column '{column}', for {purpose}, must hold numbers, but has "
                    f"{str(values.iloc[rows[0]])[:60]!r}, in {rows_named(rows)}. Put a plain number there, or leave "
                    "the cell blank."
                )
            values = pd.Series(reading.numbers)
        if (infinite := np.flatnonzero(np.isinf(values))).size:
            raise InputError(f"{self.name}: column '{column}' is infinite in {rows_named(infinite)}. Correct it.")
        return values.to_numpy(float)

    def numbers_among_words(self, column: str) -> Floats:
        """Return the numbers of a column of text, with NaN for each cell that is not one."""
        return self._reading(column).numbers

    def truth_values(self, column: str) -> pd.Series | None:
        """Return yes and no, or true and false, as 1 and 0, if the column holds nothing else."""
        cells = self.cells(column)
        if pd.api.types.is_numeric_dtype(cells) and not pd.api.types.is_bool_dtype(cells):
            return None
        words = self.text(column).str.lower()
        return words.map(TRUTH).astype(float) if words.notna().any() and words.dropna().isin(TRUTH).all() else None

    @cached_property
    def decimal_mark(self) -> str | None:
        """The mark that was given, or else the one that the columns of numbers prove, if they agree."""
        return self.decimal or (next(iter(self._proven_marks)) if len(self._proven_marks) == 1 else None)

    @cached_property
    def _proven_marks(self) -> set[str]:
        marks = set()
        rows = np.flatnonzero(self.wanted)[:_EVIDENCE_ROWS]
        for _, cells in self.frame.iloc[rows].select_dtypes(["object", "string"]).items():
            numerals = Numerals(_words(cells).mask(_stored_as_numbers(cells)))
            if (mark := numerals.proven_mark) and numerals.fits[mark].sum() >= 0.9 * numerals.words.notna().sum():
                marks.add(mark)
        return marks

    @cached_property
    def _names_by_form(self) -> dict[Any, dict[str, list[str]]]:
        names: dict[Any, dict[str, list[str]]] = {folded_name: {}, bare_name: {}}
        for form, by_form in names.items():
            for name in self.columns:
                by_form.setdefault(form(name), []).append(name)
        return names

    def _reading(self, column: str) -> _Reading:
        if column not in self._readings:
            cells, words = self.cells(column), self.text(column)
            # A workbook's column can mix true numbers with text, and no decimal mark applies to those.
            stored = _stored_as_numbers(cells)
            numerals = Numerals(words.mask(stored))
            mark, note = self._mark_for(numerals, column)
            numbers = numerals.read(mark)
            numbers[stored] = words[stored].astype(float)
            self._readings[column] = _Reading(numbers, words.notna().to_numpy() & np.isnan(numbers), note)
        return self._readings[column]

    def _mark_for(self, numerals: Numerals, column: str) -> tuple[str, str]:
        """Return a column's decimal mark, and a note if the column alone does not prove it."""
        if mark := numerals.proven_mark:
            return mark, ""
        commas, points = numerals.two_way(","), numerals.two_way(".")
        if not (commas.any() or points.any()):
            return ".", ""
        example = numerals.words[commas if commas.any() else points].iloc[0]
        if mark := self.decimal_mark:
            grouped = numerals.words[points if mark == "," else commas]
            if self.decimal or grouped.empty:
                return mark, ""
            return mark, (
                f"Read {grouped.iloc[0]} as thousands, in {counted(len(grouped), 'cell')} of '{column}', since other "
                f"columns have a decimal {'comma' if mark == ',' else 'point'}. If that is wrong, choose the decimal "
                "mark (data.decimal)."
            )
        # 1.234 is a fraction unless something speaks for thousands: semicolons, or whole numbers like 850 beside it.
        beside_whole = points.sum() > 2 and numerals.matching(r"^-?[1-9][0-9]{1,2}$").any()
        if not (commas.any() or self._proven_marks or self.delimiter == ";" or beside_whole):
            return ".", ""
        raise Question(
            f"{self.name}: in column '{column}', {example} could have a decimal {'comma' if commas.any() else 'point'} "
            "or a thousands separator. Choose the decimal mark (data.decimal).",
            "decimal",
            {f"{label}: {example} is {_read_one(example, mark):.12g}": mark for label, mark in _DECIMAL_MARKS.items()},
        )


def _read_one(word: str, decimal: str) -> float:
    return float(Numerals(pd.Series([word])).read(decimal)[0])


def _words(cells: pd.Series) -> pd.Series:
    words = cells.astype(str).str.strip()
    return words.mask(cells.isna() | words.str.lower().isin(MISSING))


def _stored_as_numbers(cells: pd.Series) -> Bools:
    if cells.dtype != object and not isinstance(cells.dtype, pd.CategoricalDtype):
        return np.zeros(len(cells), bool)
    kinds = int | float | np.integer | np.floating | Decimal
    return np.array([isinstance(cell, kinds) and not isinstance(cell, bool) for cell in cells], bool)


def _meant_as_numbers(reading: _Reading, words: pd.Series) -> bool:
    """Tell a column of numbers with some bad cells from one of categories."""
    numbers = reading.numbers[~np.isnan(reading.numbers)]
    others = words[reading.is_word].unique()
    if not len(others):
        return False
    if not len(numbers):
        return all(map(_WITH_SIGN.fullmatch, others))
    return bool(
        len(numbers) >= reading.is_word.sum() / 3
        or len(np.unique(numbers)) > max(len(others), 2)
        or all(STAND_IN.fullmatch(word) or _WITH_SIGN.fullmatch(word) for word in others)
    )


def _add(notes: list[str] | None, note: str) -> None:
    if notes is not None and note and note not in notes:
        notes.append(note)


def distinct_names(headings: list[str], table_name: str, notes: list[str]) -> list[str]:
    """Return a name for each column: tidied, never blank, and never the same as another's."""
    names = [" ".join(name.split()) or f"column_{position + 1}" for position, name in enumerate(headings)]
    taken = set(names)
    seen = Counter[str]()
    distinct = []
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name}_{seen[name]}" in taken:
            seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
    if renamed := [new for old, new in zip(names, distinct, strict=True) if old != new]:
        notes.append(f"{table_name} repeats column names. The repeats are called {listing(renamed)}.")
    return distinct
