"""Which rows are held out together."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lma_engine.arrays import Floats, Ints
from lma_engine.data.column_checks import with_labels_unified
from lma_engine.data.keys import canonical_key
from lma_engine.data.places.sites import Sites
from lma_engine.errors import InputError, counted, rows_named
from lma_engine.preparation.problem import Fold, Problem

USUAL_FOLDS = 10
MOST_FOLDS = 1000


@dataclass(frozen=True, eq=False)
class Folds:
    """Each array has an entry per kept row."""

    fold_of: Ints  # -1 for a row that is never held out
    group_of: Ints  # the units that standard errors treat as independent
    labels: list[str]
    by: str
    column: str | None  # where a column gives the folds

    def __len__(self) -> int:
        return len(self.labels)

    def fold(self, number: int) -> Fold:
        return Fold(number, self.fold_of == number)

    def same_as(self, other: "Folds") -> bool:
        return np.array_equal(self.fold_of, other.fold_of) and np.array_equal(self.group_of, other.group_of)

    def __str__(self) -> str:
        return f"{counted(len(self), 'fold')} " + (f"from column '{self.column}'" if self.column else f"by {self.by}")


def make_folds(problem: Problem) -> Folds:
    """Return the folds. They depend on the seed and the places, and never on a response or a model."""
    analysis, fitted = problem.analysis, problem.dataset.fitted
    column = analysis.folds if isinstance(analysis.folds, str) else None
    site_of = sites_of(problem)[fitted]
    by = analysis.by or ("site" if len(np.unique(site_of)) < len(site_of) else "row")
    if column:
        fold_of, labels = _codes(problem, column, "cv.folds")
        if by == "block":
            raise InputError("Spatial blocks make folds of their own. Give the folds (cv.folds) as a number.")
        if analysis.by is None and _splits_groups(fold_of, site_of):
            by = "row"
    group_of = {"row": np.arange(len(site_of)), "site": site_of, "block": site_of}.get(by)
    if group_of is None:
        group_of = _codes(problem, by, "cv.by")[0]
        if (blank := problem.dataset.kept[fitted][group_of < 0]).size:
            raise InputError(f"Column '{by}', for cv.by, is blank in {rows_named(blank)}. Give every row a group.")
    groups, group_of = np.unique(group_of, return_inverse=True)
    if column:
        if _splits_groups(fold_of, group_of):
            raise InputError(
                f"The folds in '{column}' split rows that are held out together, by {by}. Change one of them."
            )
    else:
        count = int(analysis.folds or min(USUAL_FOLDS, len(groups)))
        if not 2 <= count <= len(groups):
            raise InputError(
                f'By "{by}" there are {counted(len(groups), "group")}, too few for {max(count, 2)} folds. '
                "Use fewer folds or smaller groups."
            )
        labels = [str(number + 1) for number in range(count)]
        if by == "block":
            points = (problem.projection @ problem.geography.positions)[fitted][
                np.unique(group_of, return_index=True)[1]
            ]
            fold_of = group_of = _blocks(np.nan_to_num(points), count)[group_of]
        else:
            fold_of = _dealt(np.bincount(group_of), count, analysis.seed)[group_of]
    _check_sizes(fold_of, labels, len(problem.dataset.coefficient_names))
    spread = np.full((2, len(fitted)), -1)
    spread[:, fitted] = fold_of, group_of
    return Folds(spread[0], spread[1], labels, by, column)


def sites_of(problem: Problem) -> Ints:
    """Return a number for each kept row, the same for rows at one place or in one area."""
    places, kept = problem.geography.places, problem.dataset.kept
    where = places.points[kept] if isinstance(places, Sites) else places.area_of_row[kept, None]
    return np.unique(where, axis=0, return_inverse=True)[1].ravel()


def _codes(problem: Problem, wanted: str, key: str) -> tuple[Ints, list[str]]:
    table, data = problem.geography.table, problem.dataset
    purpose = key + (' (or write "row", "site" or "block")' if key == "cv.by" else "")
    column = table.require(wanted, purpose)
    cells = table.text(column)
    if column in map(table.find, data.term_variables.group_columns):
        # A level that is typed in two ways is one level of the group, and must be held out whole.
        cells = with_labels_unified(column, cells.astype(object), [])
    keys = cells.iloc[data.kept[data.fitted]].map(canonical_key, na_action="ignore")
    labels = sorted(keys.dropna().unique(), key=lambda label: (len(label) * label.isdecimal(), label))
    return pd.Categorical(keys, labels).codes.astype(np.int64), labels


def _splits_groups(fold_of: Ints, group_of: Ints) -> bool:
    return len(np.unique(np.column_stack([fold_of, group_of]), axis=0)) > len(np.unique(group_of))


def _dealt(sizes: Ints, count: int, seed: int) -> Ints:
    """Deal the groups out, largest first and ties at random, back and forth so that the folds stay level."""
    order = np.lexsort((np.random.default_rng(seed).random(len(sizes)), -sizes))
    rounds, seats = np.divmod(np.argsort(order), count)
    return np.where(rounds % 2, count - 1 - seats, seats)


def _blocks(points: Floats, count: int) -> Ints:
    """Cut the points across their longer side, again and again, into blocks of equal numbers."""
    block_of = np.zeros(len(points), np.int64)
    if count > 1:
        order = np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")
        first = count // 2
        near, far = np.split(order, [round(len(points) * first / count)])
        block_of[near], block_of[far] = _blocks(points[near], first), first + _blocks(points[far], count - first)
    return block_of


def _check_sizes(fold_of: Ints, labels: list[str], coefficients: int) -> None:
    if not 1 <= len(labels) <= MOST_FOLDS:
        raise InputError(f"cv.folds gives {counted(len(labels), 'fold')}. It must give between 1 and {MOST_FOLDS:,}.")
    sizes = np.bincount(fold_of[fold_of >= 0])
    if (left := len(fold_of) - sizes.max()) < max(3, coefficients + 1):
        raise InputError(
            f"Fold {labels[sizes.argmax()]} leaves only {counted(left, 'row')} to fit. Use more, or smaller, folds."
        )
