"""Gaussian responses."""

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.model.families.base import IdentityFamily, with_nugget


class Gaussian(IdentityFamily):
    name = "gaussian"

    def draw(self, rng: np.random.Generator, eta: Floats, size: Floats, sigma: float, shape: float) -> Floats:
        return with_nugget(rng, eta, sigma)
