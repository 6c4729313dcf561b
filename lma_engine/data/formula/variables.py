"""The columns that a formula names, read as what it asks of them: numbers, days or categories."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lma_engine.arrays import Floats
from lma_engine.data.column_checks import with_labels_unified
from lma_engine.data.dates import date_text, holds_dates, not_a_date, read_dates
from lma_engine.data.fill_values import note_fill_values
from lma_engine.data.formula.expressions import Variables
from lma_engine.data.keys import folded_name
from lma_engine.data.places.coordinate_columns import is_latitude, is_longitude
from lma_engine.data.places.plane import could_be_degrees
from lma_engine.data.places.sites import geometry_coordinates, is_of_points
from lma_engine.data.table import Table
from lma_engine.errors import InputError, listing

CONSTANTS = {"pi": math.pi}  # where no column has the name


def add_note(notes: list[str], note: str) -> None:
    if note not in notes:
        notes.append(note)


@dataclass(eq=False)
class VariableReader:
    """It remembers how it read the first table, and reads new rows in the same way."""

    first_table: Table
    dates: dict[str, str | None] = field(default_factory=dict)  # with the order of day and month, where there is one
    axes: dict[str, int] = field(default_factory=dict)  # the names that stand for a coordinate of the geometry
    constants: set[str] = field(default_factory=set)

    def read(
        self, table: Table, name: str, uses: Variables, purpose: str, notes: list[str], as_category: bool = False
    ) -> pd.Series:
        if (implied := self.implied(table, name, uses, notes)) is not None:
            return pd.Series(implied)
        column = table.require(name, purpose, notes)
        if self.is_date(table, name, column, uses):
            return pd.Series(self._days(table, name, column, uses.date_formats.get(name), notes))
        if name not in uses.in_arithmetic:
            values = table.values(column, as_category or name in uses.categories, notes)
        elif (truth := table.truth_values(column)) is not None:
            ones = listing(table.text(column)[truth == 1].unique())
            add_note(notes, f"Read '{column}' as 1 for {ones or 'yes'}, and as 0 otherwise.")
            values = truth
        else:
            values = pd.Series(table.numbers(column, "the formula's arithmetic", notes))
        if pd.api.types.is_numeric_dtype(values):
            note_fill_values(name, values.to_numpy(float), notes)
            if name in uses.as_values and table is self.first_table:
                _note_packed_dates(name, values, notes)
        return with_labels_unified(name, values, notes) if values.dtype == object else values

    def implied(self, table: Table, name: str, uses: Variables, notes: list[str]) -> Floats | None:
        """Return the values of a name that is no column: a constant, or a coordinate of point geometry."""
        if self.first_table.find(name):
            return None
        if name in CONSTANTS and name in uses.in_arithmetic:
            self.constants.add(name)
            return np.where(table.wanted, CONSTANTS[name], np.nan)
        if table is not self.first_table or not is_of_points(table):
            return None
        coordinates = geometry_coordinates(table)
        word, in_degrees = folded_name(name), could_be_degrees(coordinates)
        for axis, (letter, is_angle) in enumerate((("x", is_longitude), ("y", is_latitude))):
            if word == letter or (in_degrees and word.isalpha() and is_angle(word)):
                self.axes[name] = axis
                add_note(notes, f"{table.name} has no column '{name}', so it is taken as the points' {letter}.")
                return coordinates[:, axis]
        return None

    def is_date(self, table: Table, name: str, column: str, uses: Variables) -> bool:
        if table is not self.first_table:
            return name in self.dates
        if table.as_version_1 or name not in uses.as_values:
            return False
        # A factor was made one on purpose, unless it is computed with.
        is_factor = isinstance(table.frame[column].dtype, pd.CategoricalDtype) and name not in uses.computed_with
        return name in uses.date_formats or (not is_factor and holds_dates(table, column))

    def _days(self, table: Table, name: str, column: str, pattern: str | None, notes: list[str]) -> Floats:
        dates = read_dates(table, column, pattern, self.dates.get(name))
        if dates.unread.any():
            raise not_a_date(table, column, dates.unread)
        if table is self.first_table:
            self.dates[name] = dates.order
            if np.isnan(dates.days).all():
                raise InputError(f"{table.name}: column '{column}' has no date in any row.")
        if table is self.first_table or dates.order != self.dates[name]:
            add_note(notes, describe_dates(table, column, dates.days, dates.order))
        return dates.days


def describe_dates(table: Table, column: str, days: Floats, order: str | None) -> str:
    if table.frame[column].dtype.kind == "m":
        return f"Took the durations in '{column}' as days."
    span = f"from {date_text(np.nanmin(days))} to {date_text(np.nanmax(days))}" if np.isfinite(days).any() else "blank"
    written = f", written as {order}" if order else ""
    return f"Took '{column}' as dates {span}{written}. They count as days since 1970-01-01."


def _note_packed_dates(name: str, values: pd.Series, notes: list[str]) -> None:
    """Point out numbers such as 20200619, which jump at the end of each month."""
    numbers = values.dropna()
    could_be = numbers.between(1900_01_01, 2100_12_31) & (numbers % 1 == 0)
    could_be &= (numbers // 100 % 100).between(1, 12) & (numbers % 100).between(1, 31)
    if len(numbers) and could_be.all():
        add_note(
            notes,
            f"'{name}' is used as a number, though {numbers.iloc[0]:.0f} looks like a date. To count days, write "
            f"as.Date({name}, '%Y%m%d').",
        )
