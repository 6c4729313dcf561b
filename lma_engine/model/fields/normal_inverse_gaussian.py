"""The NIG field: U_i is inverse Gaussian with mean a_i and shape a_i².

Its score z is given by U = k·softplus(m + sz), with k = (1 + a)/2. Then log U is linear in z at small U, and U itself
at large, much as the law's quantiles are. m and s put z = 0 at the mode of log U, with unit curvature.
"""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled, inlined
from lma_engine.compiled.elementary import exp, log, one_less_exp, softplus, sqrt
from lma_engine.compiled.randomness import Randomness, normal, uniform
from lma_engine.model.fields.base import MixingLaw, ScoreKernels, Scores
from lma_engine.model.fields.laplace import gamma_log_kernel

_DIFFERENCE = 1e-4


@compiled
def _transport(shapes: Floats, new_shapes: Floats, log_u: Floats, uniforms: Floats, out: Floats) -> float:
    """Hold the score v = (U − a)/√U, whose density is φ(v) · 2a/(U + a)."""
    log_ratio = 0.0
    for i in range(len(shapes)):
        relative = log_u[i] - math.log(shapes[i])
        new_relative = 2 * math.asinh(math.sinh(relative / 2) * math.sqrt(shapes[i] / new_shapes[i]))
        out[i] = math.log(new_shapes[i]) + new_relative
        log_ratio += math.log1p(math.exp(relative)) - math.log1p(math.exp(new_relative))
    return log_ratio


@compiled
def _fill_log(random: Randomness, shapes: Floats, out: Floats) -> None:
    """(U − a)²/U is χ² with one degree of freedom, and its roots are a·exp(±2 asinh(|z|/2√a)).

    The lower has probability a/(a + lower). This form does not cancel when a is small, as numpy's `wald` does.
    """
    for i in range(len(shapes)):
        out[i] = 2 * math.asinh(abs(normal(random)) / (2 * math.sqrt(shapes[i])))
    for i in range(len(shapes)):
        spread = out[i]
        out[i] = math.log(shapes[i]) + (-spread if uniform(random) * (1 + math.exp(-spread)) < 1 else spread)


@inlined
def _frame(shape: float) -> tuple[float, float, float]:
    """Return k, m and s. At its mode, log U has the curvature c = √(a² + ¼), and U = c − ½."""
    unit, curvature = (1 + shape) / 2, sqrt(shape * shape + 0.25)
    mode = shape * shape / (curvature + 0.5) / unit
    return unit, mode + log(one_less_exp(mode)), mode / (one_less_exp(mode) * sqrt(curvature))


@inlined
def _placed(shape: float, score: float) -> tuple[float, float]:
    """Return log U, and the score's log density. That of r = log(U/a) is √a·exp(−r/2 − a(cosh r − 1))."""
    unit, centre, spread = _frame(shape)
    height = softplus(centre + spread * score)
    r = log(unit * height / shape)
    log_density = (log(shape) - r + gamma_log_kernel(shape, r) + gamma_log_kernel(shape, -r)) / 2
    return log(shape) + r, log_density + log(spread * one_less_exp(height) / height)


@compiled
def _take_scores(scores: Scores, random: Randomness) -> None:
    for i in range(len(scores.shapes)):
        unit, centre, spread = _frame(scores.shapes[i])
        height = exp(scores.log_u[i]) / unit
        scores.values[i] = (height + log(one_less_exp(height)) - centre) / spread


@compiled
def _place_scores(scores: Scores) -> float:
    total = 0.0
    for i in range(len(scores.shapes)):
        scores.log_u[i], log_density = _placed(scores.shapes[i], scores.values[i])
        total += log_density
    return total


@compiled
def _prior_slopes(scores: Scores) -> None:
    for i in range(len(scores.shapes)):
        unit, centre, spread = _frame(scores.shapes[i])
        height = softplus(centre + spread * scores.values[i])
        ratio, rise = unit * height / scores.shapes[i], one_less_exp(height)
        scores.slopes[i] = spread * (1 - rise - rise / height * (3 + scores.shapes[i] * (ratio - 1 / ratio)) / 2)


@compiled
def _pull_back(scores: Scores) -> None:
    for i in range(len(scores.shapes)):
        shape, by_log_u = scores.shapes[i], scores.by_log_u[i]
        unit, _, spread = _frame(shape)
        log_u, log_density = _placed(shape, scores.values[i])
        new_log_u, new_log_density = _placed(shape * (1 + _DIFFERENCE), scores.values[i])
        height = exp(log_u) / unit
        scores.slopes[i] = by_log_u * spread * one_less_exp(height) / height
        scores.by_shape[i] += (by_log_u * (new_log_u - log_u) + new_log_density - log_density) / (shape * _DIFFERENCE)


class InverseGaussianMixing(MixingLaw):
    coefficients = np.array([-0.5, 0.0, 0.5, 0.5])
    transport = staticmethod(_transport)
    fill_log = staticmethod(_fill_log)

    def score_kernels(self) -> ScoreKernels:
        return ScoreKernels(
            per_node=1, take=_take_scores, place=_place_scores, prior_slopes=_prior_slopes, pull_back=_pull_back
        )
