"""Counts with mean μ = exposure · exp(η) and variance μ + μ²/dispersion."""

import math

import numpy as np
from scipy import special

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.compiled.elementary import exp, log1p, log_gamma
from lma_engine.model.families.base import Values
from lma_engine.model.families.poisson import Poisson
from lma_engine.model.laws import Law
from lma_engine.model.parameters import Parameter, Prior


@compiled
def _log_likelihood(
    response: Floats, exposure: Floats, eta: Floats, parameters: Floats, by_row: Floats, gradient: Floats
) -> float:
    dispersion, total = parameters[0], 0.0
    for i in range(len(eta)):
        mean = exposure[i] * exp(eta[i])
        by_row[i] = response[i] * eta[i] - (response[i] + dispersion) * log1p(mean / dispersion)
        gradient[i] = (response[i] - mean) / (1 + mean / dispersion)
        total += by_row[i]
    return total


@compiled
def _log_normaliser(response: Floats, parameters: Floats) -> float:
    """Return Σ log Γ(y + φ) − log Γ(φ) − y log φ."""
    dispersion = parameters[0]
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


@compiled
def _information(means: Floats, parameters: Floats, out: Floats) -> None:
    per_dispersion = 1 / parameters[0]
    for i in range(len(means)):
        out[i] = means[i] / (1 + means[i] * per_dispersion)


_DEFAULT = Prior("dispersion", Law("exponential", (1.0,)), -0.5, "1/√dispersion ~ exponential(1)")


class NegativeBinomial(Poisson):
    name = "negative_binomial"
    label = "Negative binomial"
    parameters = (Parameter("dispersion", "Dispersion", "the dispersion", _DEFAULT, guess=5.0),)
    log_likelihood = staticmethod(_log_likelihood)
    log_normaliser = staticmethod(_log_normaliser)
    information = staticmethod(_information)

    def variance(self, mean: Floats, size: Floats, values: Values) -> Floats:
        return mean + mean**2 / values["dispersion"]

    def draw(self, rng: np.random.Generator, eta: Floats, size: Floats, values: Values) -> Floats:
        dispersion = values["dispersion"]
        return super().draw(rng, eta, size * rng.gamma(dispersion, 1 / dispersion, eta.shape), values)

    def log_probability(self, response: Floats, size: Floats, eta: Floats, values: Values) -> Floats:
        dispersion = values["dispersion"]
        log_odds = np.log(size / dispersion) + eta
        ways = -np.log(response + dispersion) - special.betaln(response + 1, dispersion)
        return ways + response * log_odds - (response + dispersion) * np.logaddexp(0, log_odds)
