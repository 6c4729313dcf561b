"""Which columns a picker offers as numbers, and which as groups."""

from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from lma_engine.data.dates import holds_dates
from lma_engine.data.table import Table
from lma_engine.errors import InputError

_ROWS_READ = 2000  # of a long table, evenly spaced, since the page waits for this


class ColumnKinds(NamedTuple):
    numbers: list[str]  # dates count as days
    groups: list[str]  # categories, dates and whole numbers


def column_kinds(table: Table) -> ColumnKinds:
    rows = table.frame.iloc[:: len(table) // _ROWS_READ + 1]
    sample = replace(table, frame=rows.reset_index(drop=True))
    kinds = ColumnKinds([], [])
    for column in sample.columns:
        try:
            values = sample.values(column, as_category=True)
        except InputError:
            kinds.numbers.append(column)  # its decimal mark is in doubt, which is asked about once it is used
            continue
        is_numeric = pd.api.types.is_numeric_dtype(values)
        if is_numeric or holds_dates(sample, column):
            kinds.numbers.append(column)
        if not is_numeric or (values.dropna() % 1 == 0).all():
            kinds.groups.append(column)
    return kinds
