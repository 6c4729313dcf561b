"""Structure that is left in a fit's residuals, along the columns that its model does not use."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from lma_engine.arrays import Floats, Ints
from lma_engine.data.dates import holds_dates, read_dates
from lma_engine.data.places.sites import Sites
from lma_engine.errors import InputError
from lma_engine.preparation.problem import Problem
from lma_engine.results.folds import sites_of
from lma_engine.results.replicates import Replicates

MOST_COLUMNS = 300
_FALSE_ALARMS = 0.002  # the chance of any in a sound fit, by Bonferroni's bound
_LEAST_SHARE = 0.01  # of the residuals' variance. With thousands of rows, far less than this is significant.
_BINS = 6
_MOST_LEVELS = 60
_ROWS_PER_LEVEL = 4
_FEWEST_ROWS = 20
_SAME_RANKS = 0.97  # a column whose ranks follow the response's this closely is another form of it


class Pattern(NamedTuple):
    column: str
    share: float  # of the residuals' variance that the column explains


class _Analysis(NamedTuple):
    explained: float  # the sum of squares
    chi_squared: float
    degrees_of_freedom: int


def residual_patterns(problem: Problem, replicates: Replicates) -> list[Pattern]:
    """Return the unused columns that explain the residuals, strongest first, by analysis of variance."""
    data = problem.dataset
    kept = np.flatnonzero(data.fitted)[replicates.rows]
    residuals = _quantile_residuals(replicates)
    variance = _residual_variance(residuals, sites_of(problem)[kept])
    tests = []
    for name, values in _unused_columns(problem, data.kept[kept]):
        known = values.notna().to_numpy()
        if known.sum() < _FEWEST_ROWS or values.nunique() < 2:
            continue
        if _restates(values[known], replicates.observed[known], data.size[kept][known]):
            continue
        centred = residuals[known] - residuals[known].mean()
        for analysis in _analyses(values[known], centred, variance):
            share = float(analysis.explained / max(centred @ centred, 1e-300))
            tests.append((name, share, special.chdtrc(analysis.degrees_of_freedom, analysis.chi_squared)))
    shares: dict[str, float] = {}
    for name, share, p_value in tests:
        if p_value < _FALSE_ALARMS / len(tests) and share > _LEAST_SHARE:
            shares[name] = max(share, shares.get(name, 0.0))
    return sorted((Pattern(*each) for each in shares.items()), key=lambda pattern: -pattern.share)


def _quantile_residuals(replicates: Replicates) -> Floats:
    """Return each row's quantile residual: the mean of the standard normal over its response's predictive quantiles."""
    count = len(replicates.simulated) + 1
    lower = np.sum(replicates.simulated < replicates.observed, axis=0) / count
    upper = (np.sum(replicates.simulated <= replicates.observed, axis=0) + 1) / count
    densities = np.exp(-(special.ndtri([lower, upper]) ** 2) / 2) / np.sqrt(2 * np.pi)
    return (densities[0] - densities[1]) / (upper - lower)


def _residual_variance(residuals: Floats, site_of: Ints) -> float:
    """The field takes up each site's mean, so residuals vary more within sites than their overall variance shows."""
    site_of = np.unique(site_of, return_inverse=True)[1]
    counts = np.bincount(site_of)
    repeats = len(residuals) - len(counts)
    variance = max(float(residuals.var()), 1e-12)
    if repeats < _FEWEST_ROWS:
        return variance
    within = residuals - (np.bincount(site_of, residuals) / counts)[site_of]
    return max(variance, float(within @ within) / repeats)


def _unused_columns(problem: Problem, rows: Ints) -> Iterator[tuple[str, pd.Series]]:
    """Yield each column at these rows of the table, as numbers where it is ordered, and else as categories."""
    analysis = problem.analysis
    formula = problem.dataset.formula
    places = problem.geography.places
    whole = problem.geography.table
    used: list[str | None] = [*problem.dataset.covariate_names, *formula.response_variables.names]
    used += [analysis.exposure, analysis.trials, analysis.id, *(analysis.strata or ())]
    used += [name for size in formula.sizes for name in size.variables.names]
    if isinstance(places, Sites):
        used += [places.x, places.y]
    used_columns = {whole.find(name) for name in used if name}
    unused = [name for name in whole.columns if name not in used_columns][:MOST_COLUMNS]
    table = replace(whole, frame=whole.frame[unused].iloc[rows].reset_index(drop=True), geometry=None)
    for name in unused:
        # A column that the model does not use may hold anything.
        with contextlib.suppress(InputError, TypeError):
            if holds_dates(table, name):
                yield name, pd.Series(read_dates(table, name).days)
            else:
                yield name, table.values(name, as_category=True)


def _restates(values: pd.Series, response: Floats, size: Floats) -> bool:
    """Tell whether a column is the response in another form, such as its logarithm, its rate or a class of it."""
    if not pd.api.types.is_numeric_dtype(values):
        by_level = pd.Series(response, values.index).rank().groupby(values, observed=True)
        values = by_level.transform("mean") if values.nunique() <= _BINS else values
    if not pd.api.types.is_numeric_dtype(values):
        return False
    return any(_is_monotone(values.to_numpy(float), form) for form in (response, response / size))


def _is_monotone(first: Floats, second: Floats) -> bool:
    """Tell whether Goodman and Kruskal's gamma is near ±1. It ignores ties, so it allows either to be the coarser."""
    step = len(first) // 500 + 1
    agreement = np.sign(np.subtract.outer(first[::step], first[::step]))
    agreement *= np.sign(np.subtract.outer(second[::step], second[::step]))
    return bool(abs(agreement.sum()) > _SAME_RANKS * np.abs(agreement).sum())


def _analyses(values: pd.Series, residuals: Floats, variance: float) -> Iterator[_Analysis]:
    """Yield the analysis of a trend in the column, and those of its levels or bins.

    Each contrast is set against the larger of its pooled and its sandwich variance, since counts' residuals are skewed
    and vary in size.
    """
    has_few_levels = values.nunique() <= min(_MOST_LEVELS, len(values) / _ROWS_PER_LEVEL)
    groupings = [pd.factorize(values)[0]] if has_few_levels else []
    if pd.api.types.is_numeric_dtype(values):
        ranks = values.rank().to_numpy() - (len(values) + 1) / 2
        square = (ranks @ residuals) ** 2
        noise = max(variance * (ranks @ ranks), ranks**2 @ residuals**2)
        yield _Analysis(square / (ranks @ ranks), square / noise, 1)
        if values.nunique() > _BINS:
            groupings.append(pd.factorize(np.floor(_BINS * (ranks / len(ranks) + 0.5)))[0])
    for groups in groupings:
        counts, squares = np.bincount(groups), np.bincount(groups, residuals) ** 2
        if len(counts) > 1:
            noise = np.maximum(variance * counts, np.bincount(groups, residuals**2))
            yield _Analysis(np.sum(squares / counts), np.sum(squares / noise), len(counts) - 1)
