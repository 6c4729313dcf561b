"""Gaussian responses."""

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.model.families.base import IdentityFamily, Values, with_nugget
from lma_engine.model.families.quadrature import log_normal_density


class Gaussian(IdentityFamily):
    name = "gaussian"
    label = "Gaussian"

    def variance(self, mean: Floats, size: Floats, values: Values) -> Floats:
        return np.zeros_like(mean) + values["sigma"] ** 2

    def log_predictive(self, response: Floats, size: Floats, mean: Floats, variance: Floats, values: Values) -> Floats:
        return log_normal_density(response - mean, variance + values["sigma"] ** 2)

    def draw(self, rng: np.random.Generator, eta: Floats, size: Floats, values: Values) -> Floats:
        return with_nugget(rng, eta, values["sigma"])
