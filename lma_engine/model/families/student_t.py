"""Responses with Student t errors."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.compiled.elementary import log1p
from lma_engine.model.families.base import IdentityFamily, Values
from lma_engine.model.families.quadrature import log_normal_density
from lma_engine.model.laws import Law
from lma_engine.model.parameters import Parameter, stated_prior

_NODES = np.arange(-5.0, 2.6, 0.06)


class StudentT(IdentityFamily):
    name = "student_t"
    label = "Student t"
    parameters = (
        Parameter(
            "df",
            "Degrees of freedom",
            "the number of degrees of freedom",
            stated_prior("df", Law("gamma", (2.0, 0.1))),
            guess=8.0,
        ),
    )
    has_row_weights = True

    def variance(self, mean: Floats, size: Floats, values: Values) -> Floats:
        df = np.asarray(values["df"])
        return np.zeros_like(mean) + np.where(df > 2, values["sigma"] ** 2 * df / np.maximum(df - 2, 1e-300), np.inf)

    def log_predictive(self, response: Floats, size: Floats, mean: Floats, variance: Floats, values: Values) -> Floats:
        """Integrate over the gamma weight ω, given which y is N(mean, variance + σ²/ω)."""
        sigma, df = values["sigma"], values["df"]
        total = np.array(-np.inf)
        mass = np.array(-np.inf)
        for node in _NODES:
            # The nodes are dense near ω = 1, and reach the tiny ω that an outlier needs.
            log_weight = np.maximum(np.sinh(node) * np.sqrt(2 / df), -600)
            log_mass = df / 2 * (log_weight - np.expm1(log_weight)) + math.log(math.cosh(node))
            log_density = log_normal_density(response - mean, variance + sigma**2 * np.exp(-log_weight))
            total = np.logaddexp(total, log_mass + log_density)
            mass = np.logaddexp(mass, log_mass)
        return total - mass

    def error_mixture(self, values: Values) -> tuple[Floats, Floats]:
        nodes = _NODES[::2]
        df = values["df"]
        log_weights = np.maximum(np.sinh(nodes) * np.sqrt(2 / df), -300)
        log_shares = df / 2 * (log_weights - np.expm1(log_weights)) + np.log(np.cosh(nodes))
        return values["sigma"] ** 2 * np.exp(-log_weights), log_shares - np.logaddexp.reduce(log_shares)

    def draw(self, rng: np.random.Generator, eta: Floats, size: Floats, values: Values) -> Floats:
        return eta + values["sigma"] * rng.standard_t(values["df"], eta.shape)


@compiled
def log_likelihood(residuals: Floats, sigma: float, df: float) -> float:
    total = 0.0
    for i in range(len(residuals)):
        total += log1p((residuals[i] / sigma) ** 2 / df)
    normaliser = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - 0.5 * math.log(df)
    if df > 1e5:
        normaliser = -0.5 * math.log(2) - 0.25 / df  # log Γ cancels here, and this is off by under 1/df³
    return len(residuals) * (normaliser - math.log(sigma)) - (df + 1) / 2 * total
