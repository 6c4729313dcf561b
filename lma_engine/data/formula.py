"""A formula applied to a table: the response, and the design matrix."""

import itertools
import math
import re
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

from lma_engine.arrays import Floats
from lma_engine.data.column_checks import note_missing_codes, with_labels_unified
from lma_engine.data.expressions import MATHS, MOST_COLUMNS
from lma_engine.data.formula_syntax import ParsedFormula, Variables, first_line
from lma_engine.data.keys import canonical_key, folded_label
from lma_engine.data.table import Table
from lma_engine.errors import InputError, listing, rows_named

_MATHS = {name: getattr(np, name) for name in MATHS}
_ROWS_FOR_A_BASIS = 2000  # its width does not depend on the rows


class ModelFormula(ParsedFormula):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._coding: Any = None
        self._levels: dict[str, pd.Series] = {}

    def response(self, table: Table, notes: list[str]) -> Floats:
        """Return the response of every row, with NaN where it is missing."""
        columns = {}
        for name in self.response_variables.names:
            column = table.require(name, "the response", notes)
            # In I(seen == 'yes') the formula itself says which is 1.
            is_compared = re.search("['\"]", self.response_name) and name != self.response_name
            if (truth := None if is_compared else table.truth_values(column)) is not None:
                ones = listing(table.text(column)[truth == 1].unique())
                notes.append(f"The response '{column}' is read as 1 for {ones or 'yes'}, and as 0 otherwise.")
            columns[name] = self._column(table, name, self.response_variables, notes) if truth is None else truth
        frame = pd.DataFrame(columns, index=table.frame.index)
        present = frame.notna().all(axis=1).to_numpy()
        if not present.any():
            raise InputError(f"{table.name}: the response {self.response_name} is missing in every row.")
        if self._width(self.left[0].factors[0], frame[present])[1]:
            example = frame[present].iloc[0, 0]
            raise InputError(
                f"{table.name}: the response {self.response_name} holds words or categories, such as '{example}', and "
                f"must hold numbers. For a binary response write, for instance, I({self.response_name} == '{example}')."
            )
        matrix = self._evaluate(self.left, frame[present])[0]
        response = np.full(len(table), np.nan)
        response[present] = _finite(matrix, table)[:, 0]
        return response

    def covariate_frame(self, table: Table, notes: list[str]) -> pd.DataFrame:
        columns = {name: self._column(table, name, self.covariates, notes) for name in self.covariates.names}
        for name, values in columns.items():
            if self._coding is None and not pd.api.types.is_numeric_dtype(values) and values.nunique() > 1:
                levels = sorted(map(str, values.dropna().unique()))
                sentence = f"Took '{name}' as {len(levels):,} categories: {listing(levels)}."
                notes += [sentence] * (name not in self.covariates.categories)
        return pd.DataFrame(columns, index=table.frame.index)

    def _column(self, table: Table, name: str, side: Variables, notes: list[str]) -> pd.Series:
        column = table.require(name, "the formula" if side is self.covariates else "the response", notes)
        if name in side.in_arithmetic:
            values = pd.Series(table.numbers(column, "the formula's arithmetic", notes))
        else:
            values = table.values(column, name in side.categories or name in self._levels, notes)
        if pd.api.types.is_numeric_dtype(values):
            note_missing_codes(name, values, notes)
        return with_labels_unified(name, values, notes) if values.dtype == object else values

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
        if first:
            self._check_width(covariates)
        else:
            self._check_computed_levels(covariates)
        matrix, self._coding = self._evaluate(self.right if first else self._coding, covariates)
        if matrix.shape[1] > MOST_COLUMNS:
            raise self.too_wide()
        return _finite(matrix, table), [str(column) for column in matrix.columns]

    def single_levels(self) -> list[str]:
        """Return the factors that have one level in the kept rows, and so no effect of their own."""
        states = self._coding.encoder_state.items()
        return [name for name, (_, state) in states if len(state.get("categories", "no factor")) == 1]

    def _check_width(self, covariates: pd.DataFrame) -> None:
        """Count the design's columns before it is built. A term spans each subset of its factors, less a level each."""
        factors = {factor.expr: factor for term in self.right for factor in term.factors}
        widths = {text: self._width(factor, covariates) for text, factor in factors.items()}
        blocks: dict[frozenset[str], int] = {}
        for term in self.right:
            texts = [factor.expr for factor in term.factors if factor.eval_method is not Factor.EvalMethod.LITERAL]
            if math.prod(widths[text][0] for text in texts) > MOST_COLUMNS:
                raise self.too_wide()
            numeric = [text for text in texts if not widths[text][1]]
            coded = [text for text in texts if widths[text][1] and widths[text][0] > 1]
            for subset in (each for size in range(len(coded) + 1) for each in itertools.combinations(coded, size)):
                used = (*numeric, *subset)
                blocks[frozenset(used)] = math.prod(widths[text][0] - widths[text][1] for text in used)
            if sum(blocks.values()) > MOST_COLUMNS:
                raise self.too_wide()

    def _width(self, factor: Factor, frame: pd.DataFrame) -> tuple[int, bool]:
        """Return a factor's number of columns or of levels, and whether they are levels."""
        if factor.eval_method is Factor.EvalMethod.LITERAL:
            return 1, False
        is_basis = factor.expr in self.covariates.bases
        if factor.eval_method is Factor.EvalMethod.LOOKUP:
            values = frame[factor.expr]
        else:
            rows = frame.iloc[:: len(frame) // _ROWS_FOR_A_BASIS + 1] if is_basis else frame
            scope = TRANSFORMS | _MATHS | {"C": _categories} | dict(rows.items())
            try:
                with np.errstate(all="ignore"):
                    values = stateful_eval(factor.expr, scope, None, {}, None)
            except Exception as error:  # whatever the formula's own arithmetic raises
                if len(rows) < len(frame):
                    return 1, False  # a basis can need all the rows, and is counted again once it is built
                raise self.error(f"{factor.expr} cannot be computed: {first_line(error)}") from None
        if is_basis:
            dropped = getattr(getattr(values, "__formulaic_metadata__", None), "spans_intercept", False)
            return (len(values) if isinstance(values, dict) else np.shape(values)[-1]) - bool(dropped), False
        if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
            return len(pd.Categorical(values).categories), True
        return (1, False) if pd.api.types.is_numeric_dtype(np.asarray(values)) else (pd.Series(values).nunique(), True)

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
            raise self.error(
                f"'{name}' is not a number, as with '{values.iloc[0]}', and differs in every row. Drop it, or mend it"
            )
        if levels > MOST_COLUMNS:
            raise self.error(f"'{name}' has {levels:,} categories, and the limit is {MOST_COLUMNS} design columns")
        if isinstance(values.dtype, pd.CategoricalDtype):
            return values.cat.remove_unused_categories()
        # Whole numbers name their levels as 2, and not as 2.0.
        return values.astype(np.int64) if pd.api.types.is_float_dtype(values) and (values % 1 == 0).all() else values

    def _evaluate(self, side: Any, frame: pd.DataFrame) -> tuple[pd.DataFrame, Any]:
        """Return a side's matrix, and the coding that gives the same columns for other rows."""
        try:
            with np.errstate(all="ignore"):
                matrix = side.get_model_matrix(frame, context=_MATHS, na_action="ignore")
        except Exception as error:  # whatever the formula's own arithmetic raises
            raise self.error(f"it cannot be computed: {first_line(error)}") from None
        plain = pd.DataFrame(np.asarray(matrix, float), columns=list(matrix.columns), index=frame.index)
        return plain, matrix.model_spec


def _categories(values: Any, *_: Any, levels: Any = None, **__: Any) -> pd.Categorical:
    """Stand in for C() where only the number of levels is wanted."""
    if levels is not None and (others := set(pd.unique(pd.Series(values).dropna())) - set(levels)):
        raise ValueError(f"its levels leave out {listing(sorted(map(str, others)))}")
    return pd.Categorical(values, levels)


def _as_fitted(values: pd.Series, levels: pd.Series, table: Table) -> pd.Series:
    """Return new rows' categories as the fitted ones, of the same type."""
    keys = [canonical_key(level) for level in levels]
    exact, folded = ({form(key): i for i, key in enumerate(keys)} for form in (str, folded_label))
    folded = folded if len(folded) == len(keys) else {}
    # Levels such as 01 and 1 are told apart where the fit did so.
    as_typed = {str(level): i for i, level in enumerate(levels)}
    places = {
        value: as_typed.get(str(value), exact.get(key := canonical_key(value), folded.get(folded_label(key))))
        for value in values.unique()
    }
    position = values.astype(object).map(places)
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
