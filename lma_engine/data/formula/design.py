"""The design matrix: the coding that the fitted rows fix, and the same columns for any other rows."""

import ast
import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.transforms import C

from lma_engine.arrays import Bools, Floats
from lma_engine.data.formula.aliasing import Aliasing
from lma_engine.data.formula.arithmetic import Beyond, first_line, options_of
from lma_engine.data.formula.evaluation import ModelFormula
from lma_engine.data.formula.expressions import MOST_COLUMNS, Expression, plain_function
from lma_engine.data.keys import canonical_key, folded_label
from lma_engine.data.table import Table
from lma_engine.errors import InputError, listing, rows_named

_ROWS_FOR_A_BASIS = 2000  # its width does not depend on the rows


class CodedRows(NamedTuple):
    design: Floats
    estimable: Bools
    beyond: list[Beyond]


class Coding:
    """Each factor's levels, the bases of `poly`, splines and `scale`, and the columns that are aliased."""

    def __init__(self, formula: ModelFormula, covariates: pd.DataFrame, fitted: Bools, table: Table) -> None:
        """`covariates` has the rows that have every covariate, and `fitted` marks those with a response."""
        self.formula = formula
        self._labels: dict[str, pd.Series] = {}  # of each column of categories
        self._levels: dict[str, list[Any]] = {}  # of each factor of categories
        self._learnt: dict[str, dict[str, Any]] = {}
        covariates = covariates.copy()
        for name in formula.covariates.names:
            if name in formula.covariates.categories or not pd.api.types.is_numeric_dtype(covariates[name]):
                covariates[name] = self._as_category(name, covariates[name])
                self._labels[name] = covariates[name].drop_duplicates()
        self.fitted_covariates = covariates[fitted]

        arithmetic = formula.arithmetic(covariates, self._learnt)
        bases = {name: each for name, each in formula.factors.items() if each.is_basis}
        values = {
            name: formula.compute(arithmetic, each) for name, each in formula.factors.items() if name not in bases
        }
        for name, column in values.items():
            if isinstance(column, pd.Series) and not pd.api.types.is_numeric_dtype(column):
                self._levels[name] = self._levels_of(formula.factors[name], column, fitted)
        self._check_width({name: self._width(each, covariates) for name, each in bases.items()})
        values |= {name: formula.compute(arithmetic, each) for name, each in bases.items()}
        self._check_levels(values, table)
        matrix, self._spec = self._matrix(formula.right, values, covariates.index)
        if matrix.shape[1] > MOST_COLUMNS:
            raise formula.too_wide()
        design = self._finite(matrix, table)

        self.columns = [str(column) for column in matrix.columns]  # with the aliased ones
        self.aliasing = Aliasing.none(design.shape[1]) if formula.as_version_1 else Aliasing.of(design[fitted])
        self.coefficient_names = [self.columns[column] for column in self.aliasing.kept]
        self.first_rows = CodedRows(self._without_aliased(design), self.aliasing.estimable(design) | fitted, [])
        self._fitted_levels = pd.DataFrame({name: values[name][fitted] for name in self._levels})

    def code(self, covariates: pd.DataFrame, table: Table) -> CodedRows:
        """Return the design of new rows that have every covariate."""
        covariates = covariates.copy()
        for name in self.formula.covariates.names:
            if name in self._labels:
                covariates[name] = _as_fitted(covariates[name], self._labels[name], table)
            elif not pd.api.types.is_numeric_dtype(covariates[name]):
                raise InputError(
                    f"{table.name}: column '{name}' must hold numbers, as it did when the model was fitted."
                )
        values, beyond = self._values(covariates)
        self._check_levels(values, table)
        design = self._finite(self._matrix(self._spec, values, covariates.index)[0], table)
        return CodedRows(self._without_aliased(design), self.aliasing.estimable(design), beyond)

    def at_places(self, coordinates: Mapping[str, Floats], means: Floats) -> Floats:
        """Return the design at places of which only these covariates, which are coordinates, are known.

        A covariate that shares a term with a coordinate is set to its mean, or averaged over its categories.
        Every other column keeps its value in `means`, as does one that cannot be computed at a place.
        """
        count = len(next(iter(coordinates.values())))
        names_by_term = {term: self._names_in(term) for term in self._spec.term_indices}
        known = set(coordinates).union(*(names for names in names_by_term.values() if names & set(coordinates)))
        varying = np.zeros(len(self.columns), bool)
        for term, columns in self._spec.term_indices.items():
            varying[columns] = bool(names_by_term[term]) and names_by_term[term] <= known

        fitted, partners = self.fitted_covariates, sorted(known - set(coordinates))
        averages = {name: fitted[name].mean() for name in partners if name not in self._labels}
        categories = [name for name in partners if name in self._labels]
        groups = (
            list(fitted.groupby(categories, observed=True).indices.values()) if categories else [range(len(fitted))]
        )
        design = np.zeros((count, len(self.columns)))
        for rows in groups:
            frame = fitted.iloc[np.full(count, rows[0])].reset_index(drop=True).assign(**averages, **coordinates)
            values = self._values(frame)[0]
            matrix = self._matrix(self._spec, values, frame.index)[0].to_numpy(copy=True)
            for name, levels in self._levels.items():
                columns = [i for term, each in self._spec.term_indices.items() if name in term.factors for i in each]
                matrix[np.ix_(~values[name].isin(levels), columns)] = np.nan
            design += matrix * (len(rows) / len(fitted))
        design = self._without_aliased(np.where(varying, design, np.nan))
        return np.where(np.isfinite(design), design, means)

    def columns_of(self, name: str, covariates: pd.DataFrame) -> Floats:
        """Return the design, with its aliased columns, but zero in each term that this covariate is no part of.

        The rows are made up of the fitted ones' values, and need only the covariates that share a term with it.
        """
        indices = {term: each for term, each in self._spec.term_indices.items() if name in self._names_in(term)}
        design = np.zeros((len(covariates), len(self.columns)))
        if indices:
            arithmetic = self.formula.arithmetic(covariates, self._learnt)
            used = {factor.expr for term in indices for factor in term.factors} & self.formula.factors.keys()
            values = {each: self.formula.compute(arithmetic, self.formula.factors[each]) for each in used}
            spec = self._spec.subset(list(indices))
            matrix = self._matrix(spec, values, covariates.index)[0].to_numpy(float)
            for term, columns in indices.items():
                design[:, columns] = matrix[:, spec.term_indices[term]]
        return design

    def names_by_term(self) -> list[set[str]]:
        """Return the covariates that each term of the design is made of."""
        return [self._names_in(term) for term in self._spec.term_indices]

    def is_numeric(self, covariate: str) -> bool:
        return covariate not in self._labels

    def single_levels(self) -> list[str]:
        """Return the factors that have one level in the kept rows, and so no effect of their own."""
        return [name for name, levels in self._levels.items() if len(levels) == 1]

    def groupings(self) -> list[pd.DataFrame]:
        """Return the fitted rows' levels, for each term that is made of categories alone."""
        by_term = ([factor.expr for factor in term.factors] for term in self.formula.right)
        return [self._fitted_levels[names] for names in by_term if set(names) <= set(self._levels)]

    def _names_in(self, term: Any) -> set[str]:
        factors = (self.formula.factors.get(factor.expr) for factor in term.factors)
        return {name for factor in factors if factor for name in factor.variables.names}

    def _without_aliased(self, design: Floats) -> Floats:
        return design[:, self.aliasing.kept] if len(self.aliasing.dropped) else design

    def _values(self, covariates: pd.DataFrame) -> tuple[dict[str, Any], list[Beyond]]:
        arithmetic = self.formula.arithmetic(covariates, self._learnt)
        values = {name: self.formula.compute(arithmetic, each) for name, each in self.formula.factors.items()}
        return values, arithmetic.beyond

    def _as_category(self, name: str, values: pd.Series) -> pd.Series:
        if (levels := values.nunique()) == len(values):
            raise self.formula.error(
                f"'{name}' is taken as categories, such as '{values.iloc[0]}', and differs in every row. Drop it, or "
                "mend it"
            )
        if levels > MOST_COLUMNS:
            raise self.formula.error(
                f"'{name}' has {levels:,} categories, and the limit is {MOST_COLUMNS} design columns"
            )
        # Whole numbers name their levels as 2, and not as 2.0.
        return values.astype(np.int64) if pd.api.types.is_float_dtype(values) and (values % 1 == 0).all() else values

    def _levels_of(self, factor: Expression, values: pd.Series, fitted: Bools) -> list[Any]:
        categories = values.astype("category")
        is_fixed = self.formula.as_version_1 and plain_function(factor.tree) == "C"
        if is_fixed or any(_contrasts_of(factor)):
            return list(categories.cat.categories)
        # R takes the levels from the fitted rows alone. Any other goes last, so that it is never the reference.
        present = categories.cat.remove_unused_categories().cat.categories
        with_response = set(values[fitted].unique())
        return sorted(present, key=lambda level: level not in with_response)

    def _check_levels(self, values: dict[str, Any], table: Table) -> None:
        for name, levels in self._levels.items():
            column = values[name]
            if not self.formula.as_version_1:  # which coded such a row as no level at all
                self.formula.check_finite(pd.Series(np.where(column.isna(), np.nan, 0.0), column.index), name, table)
            if (unseen := column[~column.isin(levels)].dropna()).size:
                raise self.formula.error(
                    f"the new rows give {name} levels that the model has not seen: {listing(unseen.unique())}, in "
                    f"{rows_named(unseen.index)}"
                )

    def _width(self, basis: Expression, covariates: pd.DataFrame) -> int:
        rows = covariates.iloc[:: len(covariates) // _ROWS_FOR_A_BASIS + 1]
        try:
            values = self.formula.compute(self.formula.arithmetic(rows, {}), basis)
        except InputError:
            return 1  # a basis can need all the rows, and is counted again once it is built
        dropped = getattr(getattr(values, "__formulaic_metadata__", None), "spans_intercept", False)
        return (len(values) if isinstance(values, dict) else np.shape(values)[-1]) - bool(dropped)

    def _check_width(self, bases: dict[str, int]) -> None:
        """Count the design's columns before it is built. A term spans each subset of its factors, less a level each."""
        widths = dict.fromkeys(self.formula.factors, 1) | bases
        widths |= {name: len(levels) for name, levels in self._levels.items()}
        blocks: dict[frozenset[str], int] = {}
        for term in self.formula.right:
            names = [factor.expr for factor in term.factors if factor.expr in widths]
            if math.prod(widths[name] for name in names) > MOST_COLUMNS:
                raise self.formula.too_wide()
            numeric = [name for name in names if name not in self._levels]
            coded = [name for name in names if name in self._levels and widths[name] > 1]
            for subset in (each for size in range(len(coded) + 1) for each in itertools.combinations(coded, size)):
                columns = [widths[name] for name in numeric] + [widths[name] - 1 for name in subset]
                blocks[frozenset((*numeric, *subset))] = math.prod(columns)
            if sum(blocks.values()) > MOST_COLUMNS:
                raise self.formula.too_wide()

    def _matrix(self, terms: Any, values: dict[str, Any], index: pd.Index) -> tuple[pd.DataFrame, Any]:
        """Return the terms' columns, and formulaic's record that gives the same columns for other rows."""
        context = dict(values)
        try:
            for name in self._levels.keys() & values.keys():
                levels = self._levels[name]
                column = values[name].astype(object)
                # Only made-up rows have unseen levels, and `at_places` discards their columns.
                column = column.where(column.isin(levels) | column.isna(), levels[0])
                categories = pd.Series(pd.Categorical(column, levels), index)
                arguments, options = _contrasts_of(self.formula.factors[name])
                context[name] = C(categories, *arguments, **options)
            with np.errstate(all="ignore"):
                matrix = terms.get_model_matrix(pd.DataFrame(index=index), context=context, na_action="ignore")
            return pd.DataFrame(np.asarray(matrix, float), index, list(matrix.columns)), matrix.model_spec
        except Exception as error:  # whatever formulaic makes of a call's options
            raise self.formula.error(f"it cannot be computed: {first_line(error)}") from None

    def _finite(self, matrix: pd.DataFrame, table: Table) -> Floats:
        for name, values in matrix.items():
            self.formula.check_finite(values, str(name), table)
        return matrix.to_numpy(float)


def _contrasts_of(factor: Expression) -> tuple[list[Any], dict[str, Any]]:
    """Return the options of C() that say how its levels are coded."""
    if not (isinstance(factor.tree, ast.Call) and plain_function(factor.tree) == "C"):
        return [], {}
    arguments, options = options_of(factor.tree)
    return arguments, {key: value for key, value in options.items() if key != "levels"}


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
