"""The NIG field: U_i is inverse Gaussian with mean a_i and shape a_i²."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.compiled.elementary import gamma_log_kernel, log
from lma_engine.compiled.randomness import Randomness, normal, uniform
from lma_engine.model.fields.base import MixingLaw


@compiled
def _fill_log_density(mixing_means: Floats, relative: Floats, out: Floats) -> None:
    """The density of r is √(a/2π) exp(−r/2 − a(cosh r − 1))."""
    for i in range(len(mixing_means)):
        a = mixing_means[i]
        r = relative[i]
        out[i] = (log(a) - r + gamma_log_kernel(a, r) + gamma_log_kernel(a, -r)) / 2


@compiled
def _fill_log(random: Randomness, mixing_means: Floats, out: Floats) -> None:
    """(U − a)²/U is χ² with one degree of freedom, and its roots are a·exp(±2 asinh(|z|/2√a)).

    The lower has probability a/(a + lower). This form does not cancel when a is small, as numpy's `wald` does.
    """
    for i in range(len(mixing_means)):
        out[i] = 2 * math.asinh(abs(normal(random)) / (2 * math.sqrt(mixing_means[i])))
    for i in range(len(mixing_means)):
        spread = out[i]
        out[i] = math.log(mixing_means[i]) + (-spread if uniform(random) * (1 + math.exp(-spread)) < 1 else spread)


class InverseGaussianMixing(MixingLaw):
    coefficients = np.array([-0.5, 0.0, 0.5, 0.5])
    fill_log_density = staticmethod(_fill_log_density)
    fill_log = staticmethod(_fill_log)

    def log_normaliser(self, mixing_means: Floats) -> Floats:
        return np.log(mixing_means) + mixing_means - 0.5 * math.log(2 * math.pi)
