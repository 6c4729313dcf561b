"""The Laplace moving average: U_i ~ Gamma(a_i, 1)."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled, inlined
from lma_engine.compiled.elementary import exp, if_less, log, log1p, polynomial, sqrt, stirling_error
from lma_engine.compiled.randomness import Randomness, exponential, gamma
from lma_engine.model.fields.base import MixingLaw

_BEYOND_LINEAR = (1 / 2, 1 / 6, 1 / 24, 1 / 120, 1 / 720)  # exp(r) − 1 − r, over r²


@inlined
def gamma_log_kernel(b: float, r: float) -> float:
    """Return b(1 + r − exp r). Less Stirling's error, it is the log density of √b·r, for r = log(Gamma(b)/b).

    Default priors reach b = 10¹⁵, where the usual form of the density is lost to rounding.
    """
    return -b * if_less(abs(r), 3e-3, r * r * polynomial(r, _BEYOND_LINEAR), exp(r) - 1 - r)


@compiled
def _transport(shapes: Floats, new_shapes: Floats, log_u: Floats, uniforms: Floats, out: Floats) -> float:
    """Hold U's quantile nearly fixed, without inverting an incomplete gamma function.

    Write U = G·B^(1/a), with G ~ Gamma(b), b = a + 1, and B uniform. Given U, G is U plus a unit exponential.
    B is held, and so is Wilson and Hilferty's normal score of G: 3√b ((G/b)^⅓ − 1 + 1/(9b)).
    """
    log_ratio = 0.0
    for i in range(len(shapes)):
        b, new_b = shapes[i] + 1, new_shapes[i] + 1
        log_g = log(exp(log_u[i]) - log(1 - uniforms[i]))
        r = log_g - log(b)
        # Where the new cube root is negative, the move is impossible, and the NaN that follows refuses it.
        new_r = 3 * log1p((exp(r / 3) - 1 + 1 / (9 * b)) * sqrt(b / new_b) - 1 / (9 * new_b))
        log_ratio += gamma_log_kernel(new_b, new_r) - gamma_log_kernel(b, r) - (new_r - r) / 3
        out[i] = log(new_b) + new_r + (log_u[i] - log_g) * shapes[i] / new_shapes[i]
    for i in range(len(shapes)):
        log_ratio += stirling_error(shapes[i] + 1) - stirling_error(new_shapes[i] + 1)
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
