"""The Laplace moving average: U_i ~ Gamma(a_i, 1).

U = G·B^(1/a), where G is Gamma(b) with b = a + 1, and B is uniform. Given U, G is U plus a unit exponential.
Its two non-centred coordinates are y and v, in B = 1/(1 + exp(−1.5y)) and G = b·exp(v/√b).
"""

import math

import numpy as np
from scipy import special

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.compiled.elementary import (
    exp,
    gamma_log_kernel,
    if_less,
    inverse_softplus,
    log,
    log1p,
    one_less_exp,
    softplus,
    sqrt,
    stirling_error,
)
from lma_engine.compiled.randomness import Randomness, exponential, gamma
from lma_engine.model.fields.base import MixingLaw, Noncentred, NoncentredKernels

_LOGIT_SCALE = 1.5


@compiled
def _transport(mixing_means: Floats, new_mixing_means: Floats, log_u: Floats, uniforms: Floats, out: Floats) -> float:
    """Hold U's quantile nearly fixed, without inverting an incomplete gamma function.

    B is held, and so is Wilson and Hilferty's normal score of G: 3√b ((G/b)^⅓ − 1 + 1/(9b)).
    """
    log_ratio = 0.0
    for i in range(len(mixing_means)):
        b = mixing_means[i] + 1
        new_b = new_mixing_means[i] + 1
        log_g = log(exp(log_u[i]) - log(1 - uniforms[i]))
        r = log_g - log(b)
        # Where the new cube root is negative, the move is impossible, and the NaN that follows refuses it.
        new_r = 3 * log1p((exp(r / 3) - 1 + 1 / (9 * b)) * sqrt(b / new_b) - 1 / (9 * new_b))
        log_ratio += gamma_log_kernel(new_b, new_r) - gamma_log_kernel(b, r) - (new_r - r) / 3
        out[i] = log(new_b) + new_r + (log_u[i] - log_g) * mixing_means[i] / new_mixing_means[i]
    for i in range(len(mixing_means)):
        log_ratio += stirling_error(mixing_means[i] + 1) - stirling_error(new_mixing_means[i] + 1)
    return log_ratio


@compiled
def _fill_log(random: Randomness, mixing_means: Floats, out: Floats) -> None:
    """Gamma(a) = Gamma(a + 1) · Uniform^(1/a), whose logarithm stays finite as a goes to 0."""
    for i in range(len(mixing_means)):
        out[i] = math.log(gamma(random, mixing_means[i] + 1))
    for i in range(len(mixing_means)):
        out[i] -= exponential(random) / mixing_means[i]


@compiled
def _from_log_u(noncentred: Noncentred, random: Randomness) -> None:
    mixing_means = noncentred.mixing_means
    log_u = noncentred.log_u
    y = noncentred.values[: len(mixing_means)]
    v = noncentred.values[len(mixing_means) :]
    for i in range(len(mixing_means)):
        v[i] = exponential(random)
    for i in range(len(mixing_means)):
        u = exp(log_u[i])
        log_g = log(u + v[i])
        depth = mixing_means[i] * if_less(v[i], u, log1p(v[i] / u), log_g - log_u[i])  # −log B
        y[i] = -inverse_softplus(depth) / _LOGIT_SCALE
        v[i] = (log_g - log(mixing_means[i] + 1)) * sqrt(mixing_means[i] + 1)


@compiled
def _to_log_u(noncentred: Noncentred) -> None:
    mixing_means = noncentred.mixing_means
    y = noncentred.values[: len(mixing_means)]
    v = noncentred.values[len(mixing_means) :]
    for i in range(len(mixing_means)):
        b = mixing_means[i] + 1
        noncentred.log_u[i] = log(b) + v[i] / sqrt(b) - softplus(-_LOGIT_SCALE * y[i]) / mixing_means[i]


@compiled
def _log_density(noncentred: Noncentred) -> float:
    mixing_means = noncentred.mixing_means
    y = noncentred.values[: len(mixing_means)]
    v = noncentred.values[len(mixing_means) :]
    total = 0.0
    for i in range(len(mixing_means)):
        b = mixing_means[i] + 1
        logit = _LOGIT_SCALE * y[i]
        total += gamma_log_kernel(b, v[i] / sqrt(b)) - logit - 2 * softplus(-logit)
    for i in range(len(mixing_means)):
        total -= stirling_error(mixing_means[i] + 1)
    return total


@compiled
def _prior_gradient(noncentred: Noncentred) -> None:
    count = len(noncentred.mixing_means)
    values = noncentred.values
    gradient = noncentred.gradient
    v = values[count:]
    by_v = gradient[count:]
    for i in range(count):
        gradient[i] = _LOGIT_SCALE * (2 / (1 + exp(_LOGIT_SCALE * values[i])) - 1)
    for i in range(count):
        root = sqrt(noncentred.mixing_means[i] + 1)
        by_v[i] = root * (1 - exp(v[i] / root))


@compiled
def _pull_back(noncentred: Noncentred) -> None:
    count = len(noncentred.mixing_means)
    values = noncentred.values
    gradient = noncentred.gradient
    v = values[count:]
    by_v = gradient[count:]
    for i in range(count):
        mixing_mean = noncentred.mixing_means[i]
        logit = _LOGIT_SCALE * values[i]
        by_log_u = noncentred.by_log_u[i]
        b = mixing_mean + 1
        per_root = 1 / sqrt(mixing_mean + 1)
        depth = softplus(-logit)
        relative = v[i] * per_root  # log(G/b)
        excess = exp(relative) - 1
        gradient[i] = _LOGIT_SCALE * by_log_u * one_less_exp(depth) / mixing_mean
        by_v[i] = by_log_u * per_root
        # Stirling's series gives the last term.
        of_prior = relative - excess + relative * excess / 2 + 1 / (12 * b * b)
        noncentred.by_mixing_mean[i] += (
            by_log_u * ((1 - relative / 2) / b + depth / (mixing_mean * mixing_mean)) + of_prior
        )


class GammaMixing(MixingLaw):
    coefficients = np.array([0.0, 1.0, 1.0, 0.0])
    transport = staticmethod(_transport)
    fill_log = staticmethod(_fill_log)

    def log_normaliser(self, mixing_means: Floats) -> Floats:
        return -special.gammaln(mixing_means)

    def noncentred_kernels(self) -> NoncentredKernels:
        return NoncentredKernels(
            per_node=2,
            from_log_u=_from_log_u,
            to_log_u=_to_log_u,
            log_density=_log_density,
            prior_gradient=_prior_gradient,
            pull_back=_pull_back,
        )
