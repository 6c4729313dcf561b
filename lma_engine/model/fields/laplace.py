"""The Laplace moving average: U_i ~ Gamma(a_i, 1)."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.model.fields.base import MixingLaw, Randomness


class GammaMixing(MixingLaw):
    coefficients = np.array([0.0, 1.0, 1.0, 0.0])

    def draw_log(self, rng: np.random.Generator, shapes: Floats) -> Floats:
        # Gamma(a) = Gamma(a + 1) · Uniform^(1/a), whose logarithm stays finite as a goes to 0.
        return np.log(rng.standard_gamma(shapes + 1)) - rng.standard_exponential(shapes.shape) / shapes

    def transport(self, random: Randomness, shapes: Floats, new_shapes: Floats, log_u: Floats, out: Floats) -> float:
        return _transport(random, shapes, new_shapes, log_u, out)


@compiled
def _transport(random: Randomness, shapes: Floats, new_shapes: Floats, log_u: Floats, out: Floats) -> float:
    """Hold U's quantile nearly fixed, without inverting an incomplete gamma function.

    Write U = G·B^(1/a), with G ~ Gamma(b), b = a + 1, and B uniform. Given U, G is U plus a unit exponential.
    B is held, and so is Wilson and Hilferty's normal score of G: 3√b ((G/b)^⅓ − 1 + 1/(9b)).
    """
    rng, log_ratio = random.rng, 0.0
    for i in range(len(shapes)):
        b, new_b = shapes[i] + 1, new_shapes[i] + 1
        g = math.exp(log_u[i]) + rng.standard_exponential()
        log_b, log_new_b, log_g = math.log(b), math.log(new_b), math.log(g)
        log_root = (log_g - log_b) / 3
        new_root = 1 - 1 / (9 * new_b) + (math.exp(log_root) - 1 + 1 / (9 * b)) * math.sqrt(b / new_b)
        if new_root <= 0:
            return -math.inf
        log_new_root = math.log(new_root)
        log_new_g = log_new_b + 3 * log_new_root
        out[i] = log_new_g + (log_u[i] - log_g) * shapes[i] / new_shapes[i]
        log_ratio += new_shapes[i] * log_new_g - new_b * new_root**3 - math.lgamma(new_b)
        log_ratio -= shapes[i] * log_g - g - math.lgamma(b)
        log_ratio += 2 * (log_new_root - log_root) + 0.5 * (log_new_b - log_b)
    return log_ratio
