"""Fields of one covariance and different tails."""

import math
from dataclasses import dataclass

import numpy as np
import shapely

from lma_engine.arrays import Floats
from lma_engine.experiments.square import CELLS, SIDE, draw_fields, fixed_values, gridded, meshed
from lma_engine.preparation.problem import Problem

REPLICATES = 200
EDGE = 5.0
LEVELS = np.linspace(-9, 9, 55)  # the edges of the histogram's bins, in sds
LAGS = np.linspace(0, 70, 15)  # and of the variogram's
_PAIRS = 3000


@dataclass(frozen=True, eq=False)
class Tails:
    """One field to look at, and summaries pooled over many."""

    field: Floats
    density: Floats
    variogram: Floats
    kurtosis: float  # in excess of a Gaussian's
    skewness: float


def compare_tails(
    on_mesh: bool, reach: float, spikiness: float, skew: float, seed: int
) -> tuple[Problem, dict[str, Tails]]:
    """Draw each field with an sd of 1, from one seed. On the grid, `reach` sets κ as it would in the plane."""
    problem = meshed(EDGE) if on_mesh else gridded()
    decay = {"range": reach} if on_mesh else {"kappa": math.sqrt(8) * SIDE / CELLS / reach}
    positions = problem.geography.positions
    inside = np.flatnonzero(shapely.intersects_xy(shapely.box(0, 0, SIDE, SIDE), *positions.T))
    first, second = np.random.default_rng(0).choice(inside, (2, 6 * _PAIRS))
    lag = np.digitize(np.linalg.norm(positions[first] - positions[second], axis=1), LAGS, right=True) - 1
    # Near pairs are rare among random ones, so each lag takes an equal number.
    chosen = np.concatenate([np.flatnonzero(lag == bin)[: _PAIRS // len(LAGS)] for bin in range(len(LAGS) - 1)])
    found = {}
    for name, model in problem.models.items():
        values = fixed_values(model, **decay, sd=1, spikiness=spikiness, skew=skew)
        fields = draw_fields(model, values, np.random.default_rng(seed), REPLICATES)
        # A graph's sd is about the map's own mean.
        fields -= 0 if on_mesh else fields.mean(axis=1, keepdims=True)
        halved_squares = np.mean((fields[:, first[chosen]] - fields[:, second[chosen]]) ** 2, axis=0) / 2
        pooled = fields[:, inside].ravel()
        squares = (pooled / pooled.std()) ** 2
        found[name] = Tails(
            fields[0],
            np.histogram(pooled, len(LEVELS) - 1, (LEVELS[0], LEVELS[-1]))[0] / (len(pooled) * np.diff(LEVELS)),
            np.bincount(lag[chosen], halved_squares) / np.bincount(lag[chosen]),
            float(np.mean(squares**2) - 3),
            float(np.mean(squares * pooled) / pooled.std()),
        )
    return problem, found
