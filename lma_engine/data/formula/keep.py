"""The rows that `keep` leaves out. They keep their numbers, and their cells are read as blank."""

import numpy as np
import pandas as pd

from lma_engine.arrays import Bools, Floats
from lma_engine.data.column_checks import with_labels_unified
from lma_engine.data.dates import read_dates
from lma_engine.data.formula.arithmetic import Arithmetic
from lma_engine.data.formula.expression_syntax import RefusedError, parse_expression
from lma_engine.data.formula.expressions import Expression, Variables, checked_expression, refusing_invalid
from lma_engine.data.formula.r_spellings import translated
from lma_engine.data.formula.syntax import LONGEST, tidied
from lma_engine.data.formula.variables import VariableReader, describe_dates
from lma_engine.data.table import Table
from lma_engine.errors import InputError, counted, rows_named


def with_rows_kept(table: Table, keep: str | None, notes: list[str]) -> Table:
    """Return the table with the rows left out for which the condition is false, or cannot be told for a blank."""
    table = table.whole
    if keep is None:
        return table
    shown = f'keep = "{keep}"' if len(keep) <= 200 else f'keep = "{keep[:200]}…"'
    try:
        verdicts = _verdicts(table, _condition(keep), notes)
    except RefusedError as refusal:
        raise InputError(f"In {shown}, {refusal}.") from None
    left_out = verdicts != 1
    if left_out.all():
        raise InputError(f"{shown} leaves out every row of {table.name}. Check the condition, and any text in it.")
    if not left_out.any():
        notes.append(f"{shown} leaves no row out.")
        return table
    rows = np.flatnonzero(left_out)
    note = f"Left out {counted(len(rows), 'row')} of {len(table):,} by {shown}: {rows_named(rows)}."
    if undecided := np.isnan(verdicts).sum():
        note += f" In {undecided:,} of them it cannot be told, for want of a value."
    notes.append(note)
    return table.view(left_out)


def _condition(keep: str) -> Expression:
    if len(keep) > LONGEST:
        raise RefusedError(f"there are over {LONGEST:,} characters, which is the limit")
    with refusing_invalid(keep):
        return checked_expression(translated(parse_expression(tidied(keep))), numeric=True, sees_gaps=True)


def _verdicts(table: Table, condition: Expression, notes: list[str]) -> Floats:
    """Return 1 for a row that is kept, 0 for one that is not, and NaN where a missing value leaves it open."""
    reader = VariableReader(table)
    columns = {}
    unread = {}
    for name in condition.variables.names:
        columns[name], unread[name] = _column(reader, name, condition.variables, notes)
    arithmetic = Arithmetic(pd.DataFrame(columns), reader.dates, words_are_gaps=True)
    verdicts = arithmetic.numbers(arithmetic.compute(condition)).to_numpy(float)
    if not np.isin(verdicts[~np.isnan(verdicts)], (0, 1)).all():
        raise RefusedError(f"{condition.text} is a number, and not true or false. Compare it, as in depth > 0")
    # A bad cell matters only in a row that the rest of the condition leaves open.
    for name, is_unread in unread.items():
        if (rows := is_unread & np.isnan(verdicts)).any():
            column = table.require(name, "keep")
            cell = table.text(column)[rows].iloc[0][:60]
            if name not in reader.dates:
                remedy = f"Correct the cell, or leave it out too, by adding & {name} != {cell!r}"
            else:
                remedy = "Correct the cell, or leave it blank"
            where = rows_named(np.flatnonzero(rows))
            raise RefusedError(f"'{column}' is {cell!r} in {where}, which cannot be computed with. {remedy}")
    return verdicts


def _column(reader: VariableReader, name: str, uses: Variables, notes: list[str]) -> tuple[pd.Series, Bools]:
    """Return a column with whatever it holds, and the cells that are no number or date where others are."""
    table = reader.first_table
    nowhere = np.zeros(len(table), bool)
    if (implied := reader.implied(table, name, uses, notes)) is not None:
        return pd.Series(implied), nowhere
    column = table.require(name, "keep", notes)
    if reader.is_date(table, name, column, uses):
        dates = read_dates(table, column, uses.date_formats.get(name))
        reader.dates[name] = dates.order
        notes.append(describe_dates(table, column, dates.days, dates.order))
        return pd.Series(dates.days), dates.unread
    values = table.values(column, as_category=True, notes=notes)
    if pd.api.types.is_numeric_dtype(values) or table.truth_values(column) is not None:
        return values, nowhere
    numbers = table.numbers_among_words(column)
    is_word = values.notna().to_numpy() & np.isnan(numbers)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values, is_word
    return with_labels_unified(name, values.where(is_word), []).where(is_word, pd.Series(numbers)), is_word
