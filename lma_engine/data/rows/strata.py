"""Expected counts from strata such as age and sex, by indirect standardisation.

A row's expected count is its population times its stratum's rate in all the fitted rows.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lma_engine.arrays import Bools, Floats
from lma_engine.data.column_checks import with_labels_unified
from lma_engine.data.keys import canonical_key, folded_label
from lma_engine.data.table import Table
from lma_engine.errors import InputError, listing, rows_named

EXPECTED = "expected count"
_FEWEST_ROWS = 2  # in the average stratum
_PURPOSE = "the strata (model.strata)"


class Strata:
    def __init__(
        self, names: Sequence[str], table: Table, cases: Floats, population: Floats, located: Bools, notes: list[str]
    ) -> None:
        self.columns = [table.require(name, _PURPOSE, notes) for name in names]
        labels = self._labels(table, notes)
        counted = table.wanted & located & labels.notna().to_numpy() & (population > 0) & ~np.isnan(cases)
        if not cases[counted].sum() > 0:
            raise InputError(
                f"{table.name} has no row with cases, a population and {listing(self.columns)}, so the strata "
                "(model.strata) have no rates."
            )
        totals = pd.DataFrame({"cases": cases, "population": population})[counted].groupby(labels[counted]).sum()
        if len(totals) * _FEWEST_ROWS > counted.sum():
            raise InputError(
                f"{listing(self.columns)} would make {len(totals):,} strata of {counted.sum():,} rows, which then "
                "predict themselves. Choose columns of a few groups, such as age bands and sex (model.strata)."
            )
        self.rates = totals["cases"] / totals["population"]
        self.overall_rate = float(totals["cases"].sum() / totals["population"].sum())
        notes.append(
            f"Computed each row's expected count from its population and the overall rate in its stratum, of the "
            f"{len(totals):,} that {listing(self.columns)} make."
        )
        if empty := list(self.rates.index[self.rates == 0]):
            notes.append(f"A stratum with no case says nothing of where the risk is high: {listing(empty)}.")

    def expected(self, table: Table, population: Floats, notes: list[str]) -> Floats:
        """Return each row's expected count, with NaN where its stratum is missing or has no rate."""
        if not any(map(table.find, self.columns)):
            notes.append(f"{table.name} has no {listing(self.columns)}, so its rows are expected at the overall rate.")
            return population * self.overall_rate
        labels = self._labels(table, [])
        by_spelling = {folded_label(label): rate for label, rate in self.rates.items()} | self.rates.to_dict()
        found = {
            label: by_spelling.get(label, by_spelling.get(folded_label(label))) for label in labels.dropna().unique()
        }
        rates = labels.map(found).to_numpy(float)
        if (unknown := np.flatnonzero(table.wanted & np.isnan(rates) & (population > 0))).size:
            notes.append(f"The stratum is missing, or has no rate, in {rows_named(unknown)}.")
        return population * rates

    def _labels(self, table: Table, notes: list[str]) -> pd.Series:
        parts = []
        for name in self.columns:
            cells = with_labels_unified(name, table.text(table.require(name, _PURPOSE)).astype(object), notes)
            keys = {cell: canonical_key(cell) for cell in cells.dropna().unique()}
            parts.append(cells.map(keys).astype(object).reset_index(drop=True))
        return parts[0].str.cat(parts[1:], sep=", ") if len(parts) > 1 else parts[0]
