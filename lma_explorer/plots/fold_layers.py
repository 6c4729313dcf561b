"""The maps of a cross-validation: its folds, and where one model gains on another."""

import numpy as np

from lma_engine.preparation.problem import Problem
from lma_engine.results.comparison import Comparison, Difference
from lma_engine.results.folds import Folds, sites_of
from lma_explorer.plots.layers import Painting, of_rows
from lma_explorer.plots.palettes import diverging, numbered


def paint_folds(problem: Problem, folds: Folds) -> Painting:
    held = np.flatnonzero(folds.fold_of >= 0)
    first = held[np.unique(sites_of(problem)[held], return_index=True)[1]]
    picture = of_rows(problem, problem.dataset.kept[first], (folds.fold_of[first] + 1).astype(float))
    legend = "Fold" if len(first) == len(held) or folds.by != "row" else "Fold of each place's first row"
    return Painting({"data": picture}, numbered(len(folds)), legend)


def paint_gains(comparison: Comparison, pair: Difference) -> Painting:
    problem = comparison.problem
    gains = comparison.rows[pair.first]["log_score"] - comparison.rows[pair.second]["log_score"]
    picture = of_rows(problem, problem.dataset.kept[gains.index], gains.to_numpy())
    first, second = (problem.models[field].field.label for field in (pair.first, pair.second))
    legend = f"Log score gained: blue for the {first}, red for the {second}"
    return Painting({"data": picture}, diverging(np.nanmax(np.abs(picture.values))), legend)
