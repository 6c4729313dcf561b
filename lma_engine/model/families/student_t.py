"""Responses with Student t errors."""

import math

import numpy as np

from lma_engine.arrays import Floats, Scalars
from lma_engine.compiled import compiled
from lma_engine.compiled.elementary import log1p
from lma_engine.model.families.base import IdentityFamily
from lma_engine.model.families.quadrature import log_normal_density

_NODES = np.arange(-5.0, 2.6, 0.06)


class StudentT(IdentityFamily):
    name = "student_t"
    shape = "df"

    def log_predictive(
        self, response: Floats, size: Floats, mean: Floats, variance: Floats, sigma: Floats, shape: Floats
    ) -> Floats:
        """Integrate over the gamma weight ω, given which y is N(mean, variance + σ²/ω)."""
        total = np.array(-np.inf)
        mass = np.array(-np.inf)
        for node in _NODES:
            # The nodes are dense near ω = 1, and reach the tiny ω that an outlier needs.
            log_weight = np.maximum(np.sinh(node) * np.sqrt(2 / shape), -600)
            log_mass = shape / 2 * (log_weight - np.expm1(log_weight)) + math.log(math.cosh(node))
            log_density = log_normal_density(response - mean, variance + sigma**2 * np.exp(-log_weight))
            total = np.logaddexp(total, log_mass + log_density)
            mass = np.logaddexp(mass, log_mass)
        return total - mass

    def draw(self, rng: np.random.Generator, eta: Floats, size: Floats, sigma: Scalars, shape: Scalars) -> Floats:
        return eta + sigma * rng.standard_t(shape, eta.shape)


@compiled
def log_likelihood(residuals: Floats, sigma: float, df: float) -> float:
    total = 0.0
    for i in range(len(residuals)):
        total += log1p((residuals[i] / sigma) ** 2 / df)
    normaliser = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - 0.5 * math.log(df)
    if df > 1e5:
        normaliser = -0.5 * math.log(2) - 0.25 / df  # log Γ cancels here, and this is off by under 1/df³
    return len(residuals) * (normaliser - math.log(sigma)) - (df + 1) / 2 * total
