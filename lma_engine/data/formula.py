"""A formula applied to a table: the response, and the design matrix."""

from typing import Any

import formulaic
import numpy as np
import pandas as pd

from lma_engine.arrays import Floats
from lma_engine.data.formula_syntax import MATHS, MOST_COLUMNS, ParsedFormula, first_line
from lma_engine.data.table import Table, canonical_key
from lma_engine.errors import InputError, listing, rows_named

_MISSING_CODES = (-9999, -999, 9999, -99999, 99999)


class ModelFormula(ParsedFormula):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._coding: Any = None
        self._levels: dict[str, pd.Series] = {}

    def response(self, table: Table, notes: list[str]) -> Floats:
        """Return the response of every row, with NaN where it is missing."""
        columns = {}
        for name in self.response_variables.names:
            column = table.require(name, "the response")
            if (truth := table.truth_values(column)) is not None:
                ones = listing(table.text(column)[truth == 1].unique())
                notes.append(f"The response '{column}' is read as 1 for {ones or 'yes'}, and as 0 otherwise.")
            columns[name] = table.values(column) if truth is None else truth
        frame = pd.DataFrame(columns, index=table.frame.index)
        present = frame.notna().all(axis=1).to_numpy()
        if not present.any():
            raise InputError(f"{table.name}: the response {self.response_name} is missing in every row.")
        _note_missing_codes(frame, notes)
        matrix = self._evaluate(self.left, frame[present])[0]
        if list(matrix.columns) != [self.response_name]:
            raise InputError(
                f"{table.name}: the response {self.response_name} holds words, and must hold numbers. "
                f"For a binary response write, for instance, I({self.response_name} == 'present')."
            )
        response = np.full(len(table), np.nan)
        response[present] = _finite(matrix, table)[:, 0]
        return response

    def covariate_frame(self, table: Table, notes: list[str]) -> pd.DataFrame:
        columns = {
            name: table.values(
                table.require(name, "the formula"), name in self.covariates.categories or name in self._levels
            )
            for name in self.covariates.names
        }
        frame = pd.DataFrame(columns, index=table.frame.index)
        _note_missing_codes(frame, notes)
        return frame

    def design(self, covariates: pd.DataFrame, table: Table) -> tuple[Floats, list[str]]:
        """Return the design matrix of rows that have every covariate, and its columns' names.

        The first call fixes the coding: each factor's levels, and the basis of `poly`, splines and `scale`.
        """
        covariates, first = covariates.copy(), self._coding is None
        for name, values in covariates.items():
            is_category = name in self.covariates.categories or not pd.api.types.is_numeric_dtype(values)
            if first and is_category:
                covariates[name] = self._as_category(str(name), values)
                self._levels[str(name)] = covariates[name].drop_duplicates()
            elif name in self._levels:
                covariates[name] = _as_fitted(values, self._levels[str(name)], table)
            elif is_category:
                raise InputError(
                    f"{table.name}: column '{name}' must hold numbers, as it did when the model was fitted."
                )
        if not first:
            self._check_computed_levels(covariates)
        matrix, self._coding = self._evaluate(self.right if first else self._coding, covariates)
        if matrix.shape[1] > MOST_COLUMNS:
            raise self.error(f"it makes {matrix.shape[1]:,} design columns, and the limit is {MOST_COLUMNS}")
        return _finite(matrix, table), [str(column) for column in matrix.columns]

    def _check_computed_levels(self, covariates: pd.DataFrame) -> None:
        """Refuse a new level of a term such as C(depth // 10), which formulaic would code as the first level."""
        for expression, (_, state) in self._coding.encoder_state.items():
            if "categories" in state and expression not in covariates:
                coding = self._evaluate(formulaic.Formula(f"0 + {{{expression}}}"), covariates)[1]
                levels = next(iter(coding.encoder_state.values()))[1]["categories"]
                if unseen := [level for level in levels if level not in state["categories"]]:
                    raise self.error(
                        f"the new rows give {expression} levels that the model has not seen: {listing(unseen)}"
                    )

    def _as_category(self, name: str, values: pd.Series) -> pd.Series:
        if (levels := values.nunique()) == len(values):
            raise self.error(f"'{name}' is not a number, and differs in every row. Drop it, or make it a number")
        if levels > MOST_COLUMNS:
            raise self.error(f"'{name}' has {levels:,} categories, and the limit is {MOST_COLUMNS} design columns")
        if isinstance(values.dtype, pd.CategoricalDtype):
            return values.cat.remove_unused_categories()
        # Whole numbers name their levels as 2, and not as 2.0.
        return values.astype(np.int64) if pd.api.types.is_float_dtype(values) and (values % 1 == 0).all() else values

    def _evaluate(self, side: Any, frame: pd.DataFrame) -> tuple[pd.DataFrame, Any]:
        """Return a side's matrix, and the coding that gives the same columns for other rows."""
        context = {name: getattr(np, name) for name in MATHS}
        try:
            with np.errstate(all="ignore"):
                matrix = side.get_model_matrix(frame, context=context, na_action="ignore")
        except Exception as error:  # whatever the formula's own arithmetic raises
            raise self.error(f"it cannot be computed: {first_line(error)}") from None
        plain = pd.DataFrame(np.asarray(matrix, float), columns=list(matrix.columns), index=frame.index)
        return plain, matrix.model_spec


def _as_fitted(values: pd.Series, levels: pd.Series, table: Table) -> pd.Series:
    """Return new rows' categories as the fitted ones, of the same type."""
    position = values.astype(object).map(canonical_key).map({canonical_key(level): i for i, level in enumerate(levels)})
    if (unseen := position.isna()).any():
        raise InputError(
            f"{table.name}: '{values.name}' is {canonical_key(values[unseen].iloc[0])!r} "
            f"in {rows_named(values.index[unseen])}, which the model has not seen. "
            f"Its levels are {listing(levels, 12)}."
        )
    return levels.iloc[position.to_numpy(int)].set_axis(values.index)


def _finite(matrix: pd.DataFrame, table: Table) -> Floats:
    for name, values in matrix.items():
        if (bad := ~np.isfinite(values.to_numpy())).any():
            raise InputError(
                f"{table.name}: {name} is not a finite number in {rows_named(matrix.index[bad])}, as happens with the "
                "log of zero or of a negative value. Correct those rows, or change the formula."
            )
    return matrix.to_numpy(float)


def _note_missing_codes(frame: pd.DataFrame, notes: list[str]) -> None:
    for name, values in frame.select_dtypes("number").items():
        coded = values.isin(_MISSING_CODES)
        if coded.any() and values[coded].abs().min() > 3 * values[~coded].abs().max():
            notes.append(
                f"Column '{name}' holds {values[coded].iloc[0]:g} in {rows_named(np.flatnonzero(coded))}, far from its "
                "other values. It is used as a number: if it means missing, leave those cells blank."
            )
