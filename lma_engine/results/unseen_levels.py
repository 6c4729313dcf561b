"""Held-out rows whose coefficients the other folds say nothing about."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lma_engine.arrays import Bools, Floats, Ints
from lma_engine.data.keys import canonical_key
from lma_engine.errors import counted, listing
from lma_engine.preparation.problem import Problem
from lma_engine.results.folds import Folds

_MOST_NOTES = 10
_ROUNDING = 1e-8


def unseen_level_notes(problem: Problem, folds: Folds) -> list[str]:
    """Name each level that occurs in one fold alone, since its rows are then predicted from the prior."""
    data = problem.dataset
    fold_of = folds.fold_of[data.fitted]
    notes = _notes_on_namesakes(problem, folds)
    covariates = None
    for number, inestimable in _inestimable_rows(data.design[data.fitted], fold_of):
        if covariates is None:
            covariates = data.formula.covariate_frame(problem.geography.table, []).iloc[data.kept[data.fitted]]
        cause = _cause(covariates, inestimable, fold_of != number)
        notes.append(
            f"Only fold {folds.labels[number]} has {cause}, so the scores of {counted(inestimable.sum(), 'row')} "
            "rest on the coefficients' prior. Merge rare levels, or choose other folds."
        )
    if len(notes) > _MOST_NOTES:
        return [*notes[:_MOST_NOTES], f"The same holds in {counted(len(notes) - _MOST_NOTES, 'other fold')}."]
    return notes


def _notes_on_namesakes(problem: Problem, folds: Folds) -> list[str]:
    """cv.by = "site" means places, and "block" parts of the map, though a group of the formula may be called so."""
    by = problem.analysis.by
    levels = problem.dataset.variables.get(f"|{by}")
    if levels is None or by not in ("row", "site", "block"):
        return []
    fitted = problem.dataset.fitted
    if pd.Series(folds.fold_of[fitted]).groupby(levels[fitted]).nunique().max() == 1:
        return []
    return [
        f'cv.by = "{by}" is a rule, and not the column of that name, so held-out rows may be of levels that were '
        f'fitted. To hold out whole levels, write "{by.capitalize()}".'
    ]


def _inestimable_rows(design: Floats, fold_of: Ints) -> Iterator[tuple[int, Bools]]:
    """Yield each fold without which the design loses rank, and its rows that need the lost directions.

    With orthonormal columns Q, a direction is lost exactly where the fold's rows of Q have a singular value of 1.
    """
    orthonormal = np.linalg.qr(design / np.maximum(np.abs(design).max(axis=0), 1e-300))[0]
    held_out = fold_of >= 0
    leverages = np.bincount(fold_of[held_out], np.sum(orthonormal**2, axis=1)[held_out])
    for number in np.flatnonzero(leverages > 1 - _ROUNDING):
        rows = np.flatnonzero(fold_of == number)
        left, singular_values, _ = np.linalg.svd(orthonormal[rows], full_matrices=False)
        lost = left[:, singular_values > 1 - _ROUNDING]
        if lost.size:
            inestimable = np.zeros(len(design), bool)
            inestimable[rows] = np.abs(lost).max(axis=1) > np.sqrt(_ROUNDING)
            yield int(number), inestimable


def _cause(covariates: pd.DataFrame, inestimable: Bools, training: Bools) -> str:
    # A column with a value for most rows is a measurement, whose values no other fold would share anyway.
    factors = [name for name, values in covariates.items() if values.nunique() <= len(values) / 2]
    found = []
    for name in factors:
        values = covariates[name].astype(object)
        if unseen := sorted(map(canonical_key, set(values[inestimable]) - set(values[training]))):
            found.append(f"level{'s' if len(unseen) > 1 else ''} {listing(unseen)} of '{name}'")
    if found:
        return listing(found)
    first = covariates[inestimable].iloc[0]
    values = listing(f"'{name}' = {canonical_key(first[name])}" for name in factors or covariates.columns)
    return f"rows like the one with {values}"
