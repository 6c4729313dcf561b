"""A cross-validation, as the Python interface returns it."""

import pandas as pd

from lma_engine.analysis.validation import FilePath
from lma_engine.interface.fit import Fits
from lma_engine.interface.notebook import comparison_html
from lma_engine.results.comparison import Comparison


class CrossValidation:
    def __init__(self, comparison: Comparison, fits: Fits) -> None:
        self._comparison, self._fits = comparison, fits

    @property
    def verdict(self) -> str:
        """Which model predicts better by the log score, and how surely, in words."""
        return self._comparison.verdict

    @property
    def fits(self) -> Fits:
        """The models fitted to all rows."""
        return self._fits

    def scores(self) -> pd.DataFrame:
        """Return a line for each field. A column that ends in `_error` is a Monte Carlo error.

        `log_score` and `bcvs` are totals over the held-out rows. The other scores are averages over them.
        """
        totals = {field: self._comparison.totals(field) for field in self._fits}
        return pd.DataFrame.from_dict(totals, orient="index").drop(columns="pit").rename_axis("field")

    def differences(self) -> pd.DataFrame:
        """Return each score's difference and its standard error, for each pair such as "lma_minus_grf"."""
        lines = [
            (f"{pair.second}_minus_{pair.first}", score, *figures)
            for pair in self._comparison.differences
            for score, figures in pair.scores.items()
        ]
        return pd.DataFrame(lines, columns=["pair", "score", "difference", "standard_error"]).set_index(
            ["pair", "score"]
        )

    def rows(self) -> pd.DataFrame:
        """Return a line for each held-out row, with its fold and each model's prediction and scores."""
        return self._comparison.row_table()

    def save(self, folder: FilePath, *, overwrite: bool = False) -> None:
        """Write a run folder. A run that is already there is replaced only with `overwrite`."""
        self.fits.save(folder, overwrite=overwrite)

    def __repr__(self) -> str:
        return f"<Cross-validation, {self._comparison.folds}. {self.verdict}>"

    def _repr_html_(self) -> str:
        return comparison_html(self._comparison)
