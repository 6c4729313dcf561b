"""A formula applied to a table: its response, its covariates, and the trials or exposure that it gives."""

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lma_engine.arrays import Floats
from lma_engine.data.formula.arithmetic import Arithmetic, ArithmeticOfVersion1
from lma_engine.data.formula.expression_syntax import RefusedError, column_of
from lma_engine.data.formula.expressions import Expression
from lma_engine.data.formula.r_spellings import arguments_of
from lma_engine.data.formula.syntax import ParsedFormula
from lma_engine.data.formula.variables import VariableReader, add_note
from lma_engine.data.keys import as_in_formula
from lma_engine.data.table import Table
from lma_engine.errors import InputError, listing, rows_named


class ModelFormula(ParsedFormula):
    """The table that it is made with is the fitted one. Any other holds new rows, and is read as that one was."""

    def __init__(self, text: str, table: Table) -> None:
        super().__init__(text, table.as_version_1)
        self.reader = VariableReader(table)
        self._learnt: dict[str, dict[str, Any]] = {}
        self._words: set[str] = set()  # the covariates that are categories by their cells

    def arithmetic(self, frame: pd.DataFrame, learnt: dict[str, dict[str, Any]]) -> Arithmetic:
        kind = ArithmeticOfVersion1 if self.as_version_1 else Arithmetic
        return kind(frame, self.reader.dates, learnt)

    def compute(self, arithmetic: Arithmetic, expression: Expression) -> Any:
        try:
            return arithmetic.compute(expression)
        except RefusedError as refusal:
            raise self.error(str(refusal)) from None

    def response(self, table: Table, notes: list[str]) -> Floats:
        """Return the response of every row, with NaN where it is missing."""
        frame = self.response_frame(table, notes)
        self._note_level_numbers([self.left], frame, notes)
        values = self.compute(self.arithmetic(frame, {}), self.left)
        if not pd.api.types.is_numeric_dtype(values):
            values = self._categories_as_numbers(values, table, notes)
        return self._for_every_row(values, self.response_name, table)

    def response_frame(self, table: Table, notes: list[str]) -> pd.DataFrame:
        """Return the columns that the response is made of, in the rows that have them all."""
        # In I(seen == 'yes') the formula itself says which is 1.
        is_compared = any(isinstance(getattr(node, "value", None), str) for node in ast.walk(self.left.tree))
        columns = {}
        for name in self.response_variables.names:
            column = table.find(name)
            if column is None and name != "pi":
                table.require(name, "the response")  # in y ~ x, a missing y is never the geometry's
            truth = None if is_compared or column is None else table.truth_values(column)
            if truth is None:
                columns[name] = self.reader.read(table, name, self.response_variables, "the response", notes)
            else:
                ones = listing(table.text(table.require(name, "the response", notes))[truth == 1].unique())
                notes.append(f"The response '{column}' is read as 1 for {ones or 'yes'}, and as 0 otherwise.")
                columns[name] = truth
        frame = pd.DataFrame(columns, index=table.frame.index).dropna()
        if frame.empty:
            raise InputError(f"{table.name}: the response {self.response_name} is missing in every row.")
        return frame

    def size(self, expression: Expression, table: Table, purpose: str, notes: list[str]) -> Floats:
        """Return the trials, or an offset's exposure, of every row, with NaN where a column is missing."""
        uses = expression.variables
        columns = {name: self.reader.read(table, name, uses, purpose, notes) for name in uses.names}
        frame = pd.DataFrame(columns, index=table.frame.index).dropna()
        values = self.compute(self.arithmetic(frame, self._learnt), expression)
        values = pd.Series(values, frame.index, float)
        if (inside := arguments_of(expression.tree, "exp", 1)) and np.isposinf(values).any():
            raise self.error(
                f"{purpose} is too large in {rows_named(values.index[np.isposinf(values)])}. It is on the log scale: "
                f"if it is the exposure itself, write offset(log({ast.unparse(inside[0])}))"
            )
        return self._for_every_row(values, f"{purpose}, {expression.text},", table)

    def covariate_frame(
        self, table: Table, notes: list[str], supplied: Mapping[str, Floats] | None = None
    ) -> pd.DataFrame:
        """Return the covariates of every row. Those that are `supplied` are not looked for in the table."""
        columns = {name: pd.Series(values) for name, values in (supplied or {}).items()}
        for name in self.covariates.names:
            if name not in columns:
                columns[name] = self.reader.read(
                    table, name, self.covariates, "the formula", notes, name in self._words
                )
        frame = pd.DataFrame(columns, index=table.frame.index)
        if table is self.reader.first_table:
            self._words = {name for name, values in columns.items() if not pd.api.types.is_numeric_dtype(values)}
            self._note_categories(frame, notes)
            self._note_level_numbers(list(self.factors.values()), frame, notes)
        return frame

    def _note_categories(self, frame: pd.DataFrame, notes: list[str]) -> None:
        for name in self.covariates.names:
            if name in self._words and name not in self.covariates.categories and frame[name].nunique() > 1:
                levels = sorted(map(str, frame[name].dropna().unique()))
                add_note(notes, f"Took '{name}' as {len(levels):,} categories: {listing(levels)}.")

    def _note_level_numbers(self, expressions: list[Expression], frame: pd.DataFrame, notes: list[str]) -> None:
        """as.numeric of a factor is seldom what was meant, in R too."""
        for node in (node for expression in expressions for node in ast.walk(expression.tree)):
            inside = arguments_of(node, "as_numeric", 1) if isinstance(node, ast.Call) else None
            name = column_of(inside[0]) if inside and isinstance(inside[0], ast.Name) else None
            if name and isinstance(frame[name].dtype, pd.CategoricalDtype):
                add_note(
                    notes,
                    f"'{name}' is a factor, so as.numeric numbers its levels from 1, as in R. For the numbers in its "
                    f"labels, write as.numeric(as.character({name})).",
                )

    def _categories_as_numbers(self, values: pd.Series, table: Table, notes: list[str]) -> pd.Series:
        """Read a factor of 0 and 1 as those numbers, and the second of two other levels as a success, as R does."""
        name, factor = self.response_name, values.astype("category")
        if len(factor.cat.categories) > 2:
            factor = factor.cat.remove_unused_categories()
        levels = list(factor.cat.categories)
        numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce")
        if numbers.notna().all() and (len(levels) != 2 or set(numbers) == {0, 1}):
            notes.append(f"The response {name} is a factor, whose labels are read as numbers.")
            return values.astype(object).map(dict(zip(levels, numbers, strict=True)))
        column = self.response_variables.names[0]
        column = as_in_formula(column)
        if len(levels) != 2:
            raise InputError(
                f"{table.name}: the response {name} holds words or categories ({listing(levels)}), and must hold "
                f"numbers. For a binary response say which is the success, as in I({column} == '{levels[-1]}')."
            )
        notes.append(
            f"The response {name} is read as 1 for {levels[1]}, its second level, and as 0 for {levels[0]}. "
            f"For the opposite, write I({column} == '{levels[0]}')."
        )
        return (factor == levels[1]).astype(float).mask(factor.isna())

    def _for_every_row(self, values: pd.Series, name: str, table: Table) -> Floats:
        numbers = values.astype(float)
        self.check_finite(numbers, name, table)
        return numbers.reindex(table.frame.index).to_numpy(float, copy=True)

    def check_finite(self, values: pd.Series, name: str, table: Table) -> None:
        if (bad := ~np.isfinite(values.to_numpy())).any():
            remedy = "leave them out (data.keep)" if table is self.reader.first_table else "remove them"
            raise InputError(
                f"{table.name}: {name} is not a finite number in {rows_named(values.index[bad])}, as happens with the "
                f"log of zero or of a negative value. Correct those rows, {remedy}, or change the formula."
            )
