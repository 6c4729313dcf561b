"""What a formula's terms are functions of: numbers, and the levels of groups, in the fitted rows and in new ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lma_engine.arrays import Bools, Floats
from lma_engine.data.column_checks import with_labels_unified
from lma_engine.data.formula.arithmetic import Arithmetic
from lma_engine.data.formula.evaluation import ModelFormula
from lma_engine.data.formula.expressions import Variables
from lma_engine.data.formula.variables import CONSTANTS, VariableReader, add_note
from lma_engine.data.keys import canonical_key, folded_label
from lma_engine.data.table import Table
from lma_engine.errors import InputError, rows_named

MOST_LEVELS = 200_000
_UNSEEN = -1.0
_MARK = "|"  # before a group's column, which can be a number's too


class TermVariables:
    """The rows that are coded first are the analysis's own, and fix the levels."""

    def __init__(self, formula: ModelFormula) -> None:
        self.formula = formula
        self.numbers = {term.number.text: term.number for term in formula.terms if term.number}
        self.groups = {term.call.group_key: term.group for term in formula.terms if term.group}
        self.number_columns = Variables.of(self.numbers.values())
        self.group_columns = list(dict.fromkeys(column for group in self.groups.values() for column in group))
        self.levels: dict[str, list[str]] = {}
        # A date can be categories in the design and days here, so the terms have a reader of their own.
        first = formula.reader
        self.reader = VariableReader(first.first_table, axes=first.axes, constants=first.constants)
        self._learnt: dict[str, dict[str, Any]] = {}
        self._keys: dict[str, pd.MultiIndex] = {}
        self._spellings: dict[str, dict[str, str]] = {}

    @property
    def columns(self) -> list[str]:
        return [*self.number_columns.names, *self.group_columns]

    def read(self, table: Table, notes: list[str], supplied: Mapping[str, Floats] | None = None) -> pd.DataFrame:
        """Return the columns of every row. Numbers that are `supplied` are not looked for in the table."""
        supplied = supplied or {}
        frame = pd.DataFrame(index=table.frame.index)
        for name in self.number_columns.names:
            if name in supplied:
                frame[name] = supplied[name]
            else:
                frame[name] = self.reader.read(table, name, self.number_columns, "the formula", notes)
        for name in self.group_columns:
            if table is self.reader.first_table or table.find(name):
                labels = table.text(table.require(name, "a group of the formula", notes)).astype(object)
                if table is self.reader.first_table:
                    _check_levels(name, labels.nunique())
                frame[_MARK + name] = with_labels_unified(name, labels, notes)
            else:
                frame[_MARK + name] = None
        if table is self.reader.first_table:
            self._note_slopes_on_factors(table, notes)
        return frame

    def _note_slopes_on_factors(self, table: Table, notes: list[str]) -> None:
        """lme4 would give each level of such a factor an effect."""
        for term in self.formula.terms:
            column = table.find(term.number.text) if term.number and term.group else None
            if column and isinstance(table.frame[column].dtype, pd.CategoricalDtype):
                add_note(
                    notes,
                    f"'{column}' is a factor, and the slopes of {term.call.group} take its labels as numbers. For an "
                    f"effect of each of its levels, write (1 | {term.call.group}:{column}).",
                )

    def gaps(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return which cells are missing, under their columns' own names."""
        return frame.isna().rename(columns=lambda name: name.removeprefix(_MARK))

    def has_numbers(self, frame: pd.DataFrame) -> Bools:
        """A new row needs no group: without one, it is of a level that the fit never saw."""
        return frame[self.number_columns.names].notna().all(axis=1).to_numpy()

    def code(self, frame: pd.DataFrame, table: Table, notes: list[str]) -> dict[str, Floats]:
        """Return `Rows.variables` for rows that have every number."""
        variables = {}
        arithmetic = Arithmetic(frame, self.reader.dates, self._learnt)
        for name, expression in self.numbers.items():
            values = pd.Series(self.formula.compute(arithmetic, expression), frame.index, float)
            self.formula.check_finite(values, name, table)
            variables[name] = values.to_numpy(float)
        for key, columns in self.groups.items():
            if key not in self.levels:
                self._learn_levels(key, frame)
            keys = pd.MultiIndex.from_arrays([self._keys_of(column, frame) for column in columns])
            variables[key] = self._keys[key].get_indexer(keys).astype(float)
            if (unseen := variables[key] == _UNSEEN).any():
                notes.append(
                    f"The fit has not seen the {':'.join(columns)} of {rows_named(frame.index[unseen])}, so it is "
                    "taken as a new one, with a wider interval."
                )
        return variables

    def at_places(self, coordinates: Mapping[str, Floats], count: int, new_levels: bool) -> dict[str, Floats]:
        """Return `Rows.variables` where only coordinates are known. A group is a new level, or else the average."""
        variables = {key: np.full(count, _UNSEEN if new_levels else np.nan) for key in self.groups}
        known = pd.DataFrame(coordinates, range(count)).assign(
            **{name: CONSTANTS[name] for name in self.reader.constants}
        )
        arithmetic = Arithmetic(known, self.reader.dates, self._learnt)
        for name, expression in self.numbers.items():
            variables[name] = np.full(count, np.nan)
            if set(expression.variables.names) <= set(known):
                values = np.asarray(self.formula.compute(arithmetic, expression), float)
                variables[name] = np.where(np.isfinite(values), values, np.nan)
        return variables

    def _learn_levels(self, key: str, frame: pd.DataFrame) -> None:
        columns = self.groups[key]
        distinct = frame[[_MARK + column for column in columns]].drop_duplicates()
        _check_levels(":".join(columns), len(distinct))
        for column in columns:
            labels = frame[_MARK + column].unique()
            # Labels such as 01 and 1, or AA and aa, are told apart where the fitted rows do so.
            by_form = {form(label): label for form in (_folded, _canonical) for label in labels}
            is_lossless = len({_folded(label) for label in labels}) == len(labels)
            self._spellings[column] = (by_form if is_lossless else {}) | {label: label for label in labels}
        levels = sorted(distinct.itertuples(index=False), key=lambda level: [_in_order(label) for label in level])
        self._keys[key] = pd.MultiIndex.from_tuples([tuple(level) for level in levels])
        self.levels[key] = [":".join(map(_shown, level)) for level in levels]

    def _keys_of(self, column: str, frame: pd.DataFrame) -> pd.Series:
        labels, spellings = frame[_MARK + column].astype(object), self._spellings[column]
        found = {
            label: spellings.get(label) or spellings.get(_canonical(label)) or spellings.get(_folded(label), "")
            for label in labels.dropna().unique()
        }
        return labels.map(found).astype(object).fillna("")


def _check_levels(group: str, count: int) -> None:
    if count > MOST_LEVELS:
        raise InputError(f"The group {group} has over {MOST_LEVELS:,} levels, which is the limit. Merge some.")


def _canonical(label: str) -> str:
    return canonical_key(_shown(label))


def _folded(label: str) -> str:
    return folded_label(_canonical(label))


def _shown(label: str) -> str:
    """A column of whole numbers with gaps holds them as floats."""
    return label.removesuffix(".0") if label.removesuffix(".0").lstrip("-").isdecimal() else label


def _in_order(label: str) -> tuple[float, str]:
    """Numbers come first, by their size."""
    try:
        number = float(label)
    except ValueError:
        number = np.inf
    return (number if np.isfinite(number) else np.inf), label
