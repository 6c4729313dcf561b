"""Draws of new responses, for their quantiles."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from scipy import special

from lma_engine.arrays import Floats
from lma_engine.model.families.base import Family

_DRAWS_WANTED = 4000
_ROWS_AT_ONCE = 200


def in_batches(rows: int) -> Iterator[slice]:
    """Cut rows into batches, so that memory does not grow with draws × rows."""
    return (slice(start, start + _ROWS_AT_ONCE) for start in range(0, rows, _ROWS_AT_ONCE))


def draw_responses(
    family: Family, rng: np.random.Generator, size: Floats, mean: Floats, variance: Floats, values: Mapping[str, Floats]
) -> Floats:
    """Return sorted draws (draw, row) of the mixture whose components have N(mean, variance) predictors.

    The Gaussian part is drawn at evenly spaced quantiles, in random order, which removes most of its Monte Carlo error.
    """
    repeats = (math.ceil(_DRAWS_WANTED / len(mean)), 1)
    mean, variance = np.tile(mean, repeats), np.tile(variance, repeats)
    values = {name: np.tile(each, repeats) for name, each in values.items()}
    if not family.has_row_weights:
        variance = variance + values["sigma"] ** 2
        values["sigma"] = np.zeros_like(values["sigma"])
    normals = rng.permutation(special.ndtri((np.arange(len(mean)) + 0.5) / len(mean)))[:, None]
    return np.sort(family.draw(rng, mean + np.sqrt(variance) * normals, size, values), axis=0)


def quantiles(responses: Floats, levels: list[float]) -> Floats:
    """Return quantiles of sorted draws that are themselves draws, so that a count's are whole."""
    return responses[(np.array(levels) * len(responses)).astype(int)]
