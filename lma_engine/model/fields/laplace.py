"""The Laplace moving average: U_i ~ Gamma(a_i, 1).

U = G·B^(1/a), where G is Gamma(b) with b = a + 1, and B is uniform. Given U, G is U plus a unit exponential.
Its two scores are y and v, in B = 1/(1 + exp(−1.5y)) and G = b·exp(v/√b).
"""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled, inlined
from lma_engine.compiled.elementary import (
    exp,
    if_less,
    log,
    log1p,
    one_less_exp,
    polynomial,
    softplus,
    sqrt,
    stirling_error,
)
from lma_engine.compiled.randomness import Randomness, exponential, gamma
from lma_engine.model.fields.base import MixingLaw, ScoreKernels, Scores

_BEYOND_LINEAR = (1 / 2, 1 / 6, 1 / 24, 1 / 120, 1 / 720)  # exp(r) − 1 − r, over r²
_LOGIT_SCALE = 1.5


@inlined
def gamma_log_kernel(b: float, r: float) -> float:
    """Return b(1 + r − exp r). Less Stirling's error, it is the log density of √b·r, for r = log(Gamma(b)/b).

    Default priors reach b = 10¹⁵, where the usual form of the density is lost to rounding.
    """
    return -b * if_less(abs(r), 3e-3, r * r * polynomial(r, _BEYOND_LINEAR), exp(r) - 1 - r)


@compiled
def _transport(shapes: Floats, new_shapes: Floats, log_u: Floats, uniforms: Floats, out: Floats) -> float:
    """Hold U's quantile nearly fixed, without inverting an incomplete gamma function.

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


@compiled
def _take_scores(scores: Scores, random: Randomness) -> None:
    shapes, log_u = scores.shapes, scores.log_u
    y, v = scores.values[: len(shapes)], scores.values[len(shapes) :]
    for i in range(len(shapes)):
        v[i] = exponential(random)
    for i in range(len(shapes)):
        u = exp(log_u[i])
        log_g = log(u + v[i])
        depth = shapes[i] * if_less(v[i], u, log1p(v[i] / u), log_g - log_u[i])  # −log B
        y[i] = -(depth + log(one_less_exp(depth))) / _LOGIT_SCALE
        v[i] = (log_g - log(shapes[i] + 1)) * sqrt(shapes[i] + 1)


@compiled
def _place_scores(scores: Scores) -> float:
    shapes, total = scores.shapes, 0.0
    y, v = scores.values[: len(shapes)], scores.values[len(shapes) :]
    for i in range(len(shapes)):
        b, logit = shapes[i] + 1, _LOGIT_SCALE * y[i]
        depth, relative = softplus(-logit), v[i] / sqrt(b)
        total += gamma_log_kernel(b, relative) - logit - 2 * depth
        scores.log_u[i] = log(b) + relative - depth / shapes[i]
    for i in range(len(shapes)):
        total -= stirling_error(shapes[i] + 1)
    return total


@compiled
def _prior_slopes(scores: Scores) -> None:
    count, values, slopes = len(scores.shapes), scores.values, scores.slopes
    v, by_v = values[count:], slopes[count:]
    for i in range(count):
        slopes[i] = _LOGIT_SCALE * (2 / (1 + exp(_LOGIT_SCALE * values[i])) - 1)
    for i in range(count):
        root = sqrt(scores.shapes[i] + 1)
        by_v[i] = root * (1 - exp(v[i] / root))


@compiled
def _pull_back(scores: Scores) -> None:
    count, values, slopes = len(scores.shapes), scores.values, scores.slopes
    v, by_v = values[count:], slopes[count:]
    for i in range(count):
        shape, logit, by_log_u = scores.shapes[i], _LOGIT_SCALE * values[i], scores.by_log_u[i]
        b, per_root, depth = shape + 1, 1 / sqrt(shape + 1), softplus(-logit)
        relative = v[i] * per_root  # log(G/b)
        excess = exp(relative) - 1
        slopes[i], by_v[i] = _LOGIT_SCALE * by_log_u * one_less_exp(depth) / shape, by_log_u * per_root
        # Stirling's series gives the last term.
        of_prior = relative - excess + relative * excess / 2 + 1 / (12 * b * b)
        scores.by_shape[i] += by_log_u * ((1 - relative / 2) / b + depth / (shape * shape)) + of_prior


class GammaMixing(MixingLaw):
    coefficients = np.array([0.0, 1.0, 1.0, 0.0])
    transport = staticmethod(_transport)
    fill_log = staticmethod(_fill_log)

    def score_kernels(self) -> ScoreKernels:
        return ScoreKernels(
            per_node=2, take=_take_scores, place=_place_scores, prior_slopes=_prior_slopes, pull_back=_pull_back
        )
