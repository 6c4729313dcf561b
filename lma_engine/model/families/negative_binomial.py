"""Counts with mean μ = exposure · exp(η) and variance μ + μ²/dispersion."""

import math

import numpy as np
from scipy import special

from lma_engine.arrays import Floats, Scalars
from lma_engine.compiled import compiled
from lma_engine.compiled.elementary import exp, log1p, log_gamma
from lma_engine.model.families.poisson import Poisson


@compiled
def _log_likelihood(
    response: Floats, exposure: Floats, eta: Floats, dispersion: float, by_row: Floats, gradient: Floats
) -> float:
    total = 0.0
    for i in range(len(eta)):
        mean = exposure[i] * exp(eta[i])
        by_row[i] = response[i] * eta[i] - (response[i] + dispersion) * log1p(mean / dispersion)
        gradient[i] = (response[i] - mean) / (1 + mean / dispersion)
        total += by_row[i]
    return total


@compiled
def _log_normaliser(response: Floats, dispersion: float) -> float:
    """Return Σ log Γ(y + φ) − log Γ(φ) − y log φ."""
    total = 0.0
    at_zero = log_gamma(dispersion + 1)
    log_dispersion = math.log(dispersion)
    if dispersion > 1e6:
        # The default prior reaches such φ, where log Γ cancels. Stirling's series is off by under 1/(12φ²) a count.
        for i in range(len(response)):
            total += (response[i] + dispersion - 0.5) * log1p(response[i] / dispersion) - response[i]
        return total
    for i in range(len(response)):
        count = response[i]
        total += log_gamma(count + dispersion + 1) - at_zero - log1p(count / dispersion) - count * log_dispersion
    return total


class NegativeBinomial(Poisson):
    name = "negative_binomial"
    shape = "dispersion"
    log_likelihood = staticmethod(_log_likelihood)
    log_normaliser = staticmethod(_log_normaliser)

    def draw(self, rng: np.random.Generator, eta: Floats, size: Floats, sigma: Scalars, shape: Scalars) -> Floats:
        return super().draw(rng, eta, size * rng.gamma(shape, 1 / shape, eta.shape), sigma, shape)

    def log_probability(self, response: Floats, size: Floats, eta: Floats, shape: Floats) -> Floats:
        log_odds = np.log(size / shape) + eta
        ways = -np.log(response + shape) - special.betaln(response + 1, shape)
        return ways + response * log_odds - (response + shape) * np.logaddexp(0, log_odds)
