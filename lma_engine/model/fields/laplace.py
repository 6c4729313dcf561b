"""The Laplace moving average: U_i ~ Gamma(a_i, 1)."""

import math

import numpy as np
from scipy import special

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.compiled.elementary import (
    gamma_log_kernel,
    log,
    log1p,
    stirling_error,
)
from lma_engine.compiled.randomness import Randomness, exponential, gamma
from lma_engine.model.fields.base import MixingLaw


@compiled
def _fill_log_density(mixing_means: Floats, relative: Floats, out: Floats) -> None:
    """Stirling's error at a comes from that at a + 1, where its series holds."""
    for i in range(len(mixing_means)):
        a = mixing_means[i]
        error = stirling_error(a + 1) + (a + 0.5) * log1p(1 / a) - 1
        out[i] = gamma_log_kernel(a, relative[i]) + log(a) / 2 - error


@compiled
def _fill_log(random: Randomness, mixing_means: Floats, out: Floats) -> None:
    """Gamma(a) = Gamma(a + 1) · Uniform^(1/a), whose logarithm stays finite as a goes to 0."""
    for i in range(len(mixing_means)):
        out[i] = math.log(gamma(random, mixing_means[i] + 1))
    for i in range(len(mixing_means)):
        out[i] -= exponential(random) / mixing_means[i]


class GammaMixing(MixingLaw):
    coefficients = np.array([0.0, 1.0, 1.0, 0.0])
    fill_log_density = staticmethod(_fill_log_density)
    fill_log = staticmethod(_fill_log)

    def log_normaliser(self, mixing_means: Floats) -> Floats:
        return -special.gammaln(mixing_means)


GAMMA_MIXING = GammaMixing()
