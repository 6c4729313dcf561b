"""The fitted response at each area or site, and those places ranked by their chance of passing a threshold."""

from typing import Any

import numpy as np
import pandas as pd

from lma_engine.arrays import Floats, Ints
from lma_engine.data.places.areas import Areas
from lma_engine.preparation.problem import Problem
from lma_engine.results.layers import pooled_responses, pooling_weights
from lma_engine.results.posterior import Posterior
from lma_engine.results.prediction import JointDraws
from lma_engine.results.responses import in_batches
from lma_engine.results.units import Units

_MOST_VALUES = 20_000_000  # draws × rows
_FEWEST_DRAWS = 200


def fitted_table(posterior: Posterior, units: Units, threshold: float | None = None) -> pd.DataFrame:
    """Return a line for each place that has rows, at those rows' own covariates. Its index is the first of them."""
    problem = posterior.problem
    first, place_of_row = _places(problem)
    weights = pooling_weights(problem, place_of_row, len(first))
    draws = JointDraws.of(posterior, max(_MOST_VALUES // len(place_of_row), _FEWEST_DRAWS))
    parts = []
    for batch in in_batches(len(first)):
        responses = pooled_responses(problem, draws, weights[batch])
        median, low, high = units.quantiles(responses, [0.5, 0.025, 0.975])
        columns = {"median": median, "q025": low, "q975": high}
        if threshold is not None:
            columns["p_exceed"] = units.chance_above(responses, threshold)
        parts.append(pd.DataFrame(columns))
    rows = problem.dataset.kept[first]
    known = pd.DataFrame(_names(problem, rows) | {"observed": units.from_model(_observed(problem, place_of_row))})
    return known.join(pd.concat(parts, ignore_index=True)).set_axis(pd.Index(rows, name="row"))


def ranked(fitted: pd.DataFrame) -> pd.DataFrame:
    """Return the places by their chance. Of those that are equally sure, the highest comes first."""
    return fitted.sort_values(["p_exceed", "median"], ascending=False, kind="stable")


def _places(problem: Problem) -> tuple[Ints, Ints]:
    """Return the first kept row of each place, and the place of each kept row."""
    kept = problem.dataset.kept
    shared = problem.geography.table.place_of_row
    place_of_row = np.arange(len(kept)) if shared is None else pd.factorize(shared[kept])[0]
    return np.unique(place_of_row, return_index=True)[1], place_of_row


def _observed(problem: Problem, place_of_row: Ints) -> Floats:
    data = problem.dataset
    amounts = np.bincount(place_of_row, np.where(data.fitted, data.response, 0))
    sizes = np.bincount(place_of_row, np.where(data.fitted, data.size, 0))
    return amounts / np.where(sizes > 0, sizes, np.nan)


def _names(problem: Problem, rows: Ints) -> dict[str, Any]:
    places = problem.geography.places
    if isinstance(places, Areas):
        return {"area": [places.labels[area] for area in places.area_of_row[rows]]}
    return dict(zip("xy", places.plane.to_user(places.points[rows]).T, strict=True))
