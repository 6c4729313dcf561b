"""Counts with mean exposure · exp(η)."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from lma_engine.arrays import Bools, Floats
from lma_engine.compiled import compiled
from lma_engine.compiled.elementary import exp
from lma_engine.model.families.base import DiscreteFamily, LogLikelihood, Values, with_nugget

# numpy refuses to draw counts with a mean near 2⁶³.
LARGEST_MEAN = 1e18


@compiled
def _log_likelihood(
    response: Floats, exposure: Floats, eta: Floats, parameters: Floats, by_row: Floats, gradient: Floats
) -> float:
    total = 0.0
    for i in range(len(eta)):
        mean = exposure[i] * exp(eta[i])
        by_row[i] = value = response[i] * eta[i] - mean
        gradient[i] = response[i] - mean
        total += value
    return total


class Poisson(DiscreteFamily):
    name = "poisson"
    label = "Poisson"
    link = "log"
    size_key = "exposure"
    log_likelihood: LogLikelihood = staticmethod(_log_likelihood)

    def variance(self, mean: Floats, size: Floats, values: Values) -> Floats:
        return mean

    def faults(self, response: Floats, size: Floats) -> Iterator[tuple[Bools, str]]:
        yield from super().faults(response, size)
        yield (size == 0) & (response > 0), "there are cases but the exposure is zero"

    def empirical(self, response: Floats, size: Floats) -> Floats:
        # Each row is shrunk to the pooled rate by half a case.
        return np.log((response + 0.5) / (size + 0.5 / math.exp(self.pooled(response, size))))

    def pooled(self, response: Floats, size: Floats) -> float:
        return math.log(max(response.sum(), 0.5) / size.sum())

    def inverse_link(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, 600))

    def draw(self, rng: np.random.Generator, eta: Floats, size: Floats, values: Values) -> Floats:
        mean = size * self.inverse_link(with_nugget(rng, eta, values["sigma"]))
        return rng.poisson(np.minimum(mean, LARGEST_MEAN)).astype(float)

    def log_probability(self, response: Floats, size: Floats, eta: Floats, values: Values) -> Floats:
        log_mean = np.log(size) + eta
        return response * log_mean - self.inverse_link(log_mean) - special.gammaln(response + 1)
