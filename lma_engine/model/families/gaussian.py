"""Gaussian responses."""

import numpy as np

from lma_engine.arrays import Floats, Scalars
from lma_engine.model.families.base import IdentityFamily, with_nugget
from lma_engine.model.families.quadrature import log_normal_density


class Gaussian(IdentityFamily):
    name = "gaussian"

    def log_predictive(
        self, response: Floats, size: Floats, mean: Floats, variance: Floats, sigma: Floats, shape: Floats
    ) -> Floats:
        return log_normal_density(response - mean, variance + sigma**2)

    def draw(self, rng: np.random.Generator, eta: Floats, size: Floats, sigma: Scalars, shape: Scalars) -> Floats:
        return with_nugget(rng, eta, sigma)
