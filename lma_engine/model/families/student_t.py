"""Responses with Student t errors."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.model.families.base import IdentityFamily


class StudentT(IdentityFamily):
    name = "student_t"
    shape = "df"

    def draw(self, rng: np.random.Generator, eta: Floats, size: Floats, sigma: float, shape: float) -> Floats:
        return eta + sigma * rng.standard_t(shape, len(eta))


@compiled
def log_likelihood(residuals: Floats, sigma: float, df: float) -> float:
    total = 0.0
    for residual in residuals:
        total += math.log1p((residual / sigma) ** 2 / df)
    normaliser = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - 0.5 * math.log(df) - math.log(sigma)
    return len(residuals) * normaliser - (df + 1) / 2 * total
