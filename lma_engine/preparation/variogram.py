"""The empirical variogram of a response, before any field is fitted."""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial.distance import pdist

from lma_engine.arrays import Floats, Ints
from lma_engine.preparation.problem import Problem

_MOST_ROWS = 1500
_LAGS = 12
_FEWEST_PAIRS = 10


class Variogram(NamedTuple):
    distances: Floats  # the mean of each lag's pairs
    semivariances: Floats
    pairs: Ints
    variance: float  # where the points would lie if place did not matter


def empirical_variogram(problem: Problem) -> Variogram | None:
    """Return half the mean squared difference of residuals, by distance up to half the greatest.

    The residuals are those of least squares on the covariates, on the scale of the link. Rows with no real places,
    or too few pairs, have no variogram.
    """
    data = problem.dataset
    geography = problem.geography
    if not geography.has_geometry:
        return None
    rows = np.flatnonzero(data.fitted)
    rows = np.random.default_rng(0).permutation(rows)[:_MOST_ROWS]
    places = geography.projection[data.kept[rows]] @ geography.positions
    is_placed = np.isfinite(places).all(axis=1)
    rows = rows[is_placed]
    if len(rows) < 3:
        return None
    values = _on_the_link_scale(data.response[rows], data.size[rows], data.family.link)
    design = np.column_stack([np.ones(len(rows)), data.design[rows]])
    residuals = values - design @ np.linalg.lstsq(design, values)[0]
    distances = pdist(places[is_placed])
    halved_squares = pdist(residuals[:, None], "sqeuclidean") / 2
    lags = (distances * (2 * _LAGS / (distances.max() or 1))).astype(int)
    pairs = np.bincount(lags)[:_LAGS]
    kept = np.flatnonzero(pairs >= _FEWEST_PAIRS)
    if len(kept) < 2:
        return None
    return Variogram(
        np.bincount(lags, distances)[kept] / pairs[kept],
        np.bincount(lags, halved_squares)[kept] / pairs[kept],
        pairs[kept],
        float(halved_squares.mean()),
    )


def _on_the_link_scale(response: Floats, size: Floats, link: str) -> Floats:
    """Half a count is added, so that none is infinite."""
    if link == "identity":
        return response
    if link == "log":
        return np.log((response + 0.5) / size)
    share = (response + 0.5) / (size + 1)
    return special.ndtri(share) if link == "probit" else special.logit(share)
