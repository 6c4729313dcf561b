"""What a covariate changes in the design, while the others stand still."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lma_engine.arrays import Floats
from lma_engine.data.formula.design import Coding

_POINTS = 60  # on a curve
_MOST_SETTINGS = 12  # of the categories that a covariate interacts with


class Contrasts(NamedTuple):
    """A covariate's values, each against its reference."""

    covariate: str
    values: list[Any]
    reference: Any
    given: dict[str, Any]  # the values of the covariates that it interacts with
    differences: Floats  # of the design, with a line for each value


class Covariates:
    """A number stands at its median, and a category at its reference level."""

    def __init__(self, coding: Coding) -> None:
        self._coding = coding
        self._fitted = coding.fitted_covariates
        self.names = [name for name in self._fitted if self._fitted[name].nunique() > 1]
        terms = coding.names_by_term()
        self._together = {name: set[str]().union(*(each for each in terms if name in each)) for name in self.names}
        self._usual = {name: self._values(name, [0.5])[0] for name in self._fitted}
        for name in self.names:
            if not coding.is_numeric(name):
                # Whichever way the formula chose it, the reference is the level that switches on the fewest columns.
                levels = self._values(name)
                switched_on = np.count_nonzero(self._design(name, levels, {}), axis=1)
                self._usual[name] = levels[int(switched_on.argmin())]

    def along(self, name: str, given: Mapping[str, Any] | None = None) -> Contrasts:
        """Return every level, or values across the range, against the usual one."""
        return self.between(name, self._values(name), self._usual[name], given)

    def between(self, name: str, values: list[Any], reference: Any, given: Mapping[str, Any] | None) -> Contrasts:
        """A value whose effect the fitted rows cannot tell from another covariate's is left out."""
        held = {other: self._usual[other] for other in self._partners(name)} | dict(given or {})
        design = self._design(name, [reference, *values], held)
        differences = design[1:] - design[0]
        aliasing = self._coding.aliasing
        is_known = np.isfinite(differences).all(axis=1) & aliasing.estimable(differences)
        known = list(itertools.compress(values, is_known))
        return Contrasts(name, known, reference, held, differences[is_known][:, aliasing.kept])

    def quartiles(self, name: str) -> list[Any]:
        """Return the lower and the upper quartile, or the extremes if those are equal."""
        low, high = self._values(name, [0.25, 0.75])
        return [low, high] if low < high else self._values(name, [0, 1])

    def settings(self, name: str) -> Iterator[dict[str, Any]]:
        """Yield each combination of the categories that it interacts with, or only the usual one of many."""
        levels = {other: self._values(other) for other in self._partners(name) if not self._coding.is_numeric(other)}
        if math.prod(map(len, levels.values())) > _MOST_SETTINGS:
            levels = {}
        return (dict(zip(levels, each, strict=True)) for each in itertools.product(*levels.values()))

    def _partners(self, name: str) -> list[str]:
        return [other for other in self.names if other in self._together[name] and other != name]

    def _values(self, name: str, levels: Sequence[float] | None = None) -> list[Any]:
        """Return values that the fitted rows have, since any other may have no design, as in C(round(x))."""
        column = self._fitted[name]
        if not self._coding.is_numeric(name):
            return list(column.astype("category").cat.remove_unused_categories().cat.categories)
        if levels is not None:
            return np.quantile(column, levels, method="nearest").tolist()
        distinct = np.unique(column)
        even = np.searchsorted(distinct, np.linspace(distinct[0], distinct[-1], _POINTS)).clip(0, len(distinct) - 1)
        return np.union1d(distinct[even], self._usual[name]).tolist()

    def _design(self, name: str, values: list[Any], given: Mapping[str, Any]) -> Floats:
        held = self._usual | dict(given)
        columns = {other: [held[other]] * len(values) for other in self._together[name]} | {name: values}
        return self._coding.columns_of(name, pd.DataFrame(columns).astype(self._fitted.dtypes[list(columns)]))
