"""The Laplace moving average: U_i ~ Gamma(a_i, 1)."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.compiled.elementary import exp, log, log_gamma, sqrt
from lma_engine.compiled.randomness import Randomness, exponential, gamma
from lma_engine.model.fields.base import MixingLaw


@compiled
def _transport(shapes: Floats, new_shapes: Floats, log_u: Floats, uniforms: Floats, out: Floats) -> float:
    """Hold U's quantile nearly fixed, without inverting an incomplete gamma function.

    Write U = G·B^(1/a), with G ~ Gamma(b), b = a + 1, and B uniform. Given U, G is U plus a unit exponential.
    B is held, and so is Wilson and Hilferty's normal score of G: 3√b ((G/b)^⅓ − 1 + 1/(9b)).
    """
    log_ratio = 0.0
    for i in range(len(shapes)):
        b, new_b = shapes[i] + 1, new_shapes[i] + 1
        g = exp(log_u[i]) - log(1 - uniforms[i])
        log_b, log_new_b, log_g = log(b), log(new_b), log(g)
        log_root = (log_g - log_b) / 3
        # Where this root is negative, the move is impossible, and the NaN that follows refuses it.
        new_root = 1 - 1 / (9 * new_b) + (exp(log_root) - 1 + 1 / (9 * b)) * sqrt(b / new_b)
        log_new_root = log(new_root)
        log_new_g = log_new_b + 3 * log_new_root
        log_ratio += new_shapes[i] * log_new_g - new_b * new_root**3 - (shapes[i] * log_g - g)
        log_ratio += 2 * (log_new_root - log_root) + 0.5 * (log_new_b - log_b)
        out[i] = log_new_g + (log_u[i] - log_g) * shapes[i] / new_shapes[i]
    for i in range(len(shapes)):
        log_ratio += log_gamma(shapes[i] + 1) - log_gamma(new_shapes[i] + 1)
    return log_ratio


@compiled
def _fill_log(random: Randomness, shapes: Floats, out: Floats) -> None:
    """Gamma(a) = Gamma(a + 1) · Uniform^(1/a), whose logarithm stays finite as a goes to 0."""
    for i in range(len(shapes)):
        out[i] = math.log(gamma(random, shapes[i] + 1))
    for i in range(len(shapes)):
        out[i] -= exponential(random) / shapes[i]


class GammaMixing(MixingLaw):
    coefficients = np.array([0.0, 1.0, 1.0, 0.0])
    transport = staticmethod(_transport)
    fill_log = staticmethod(_fill_log)
