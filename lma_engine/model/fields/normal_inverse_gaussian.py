"""The NIG field: U_i is inverse Gaussian with mean a_i and shape a_i².

Its non-centred coordinate z is given by U = k·softplus(m + sz), with k = (1 + a)/2. Then log U is linear in z at small
U, and U itself at large, much as the law's quantiles are. m and s put z = 0 at the mode of log U, with unit curvature.
"""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled, inlined
from lma_engine.compiled.elementary import exp, gamma_log_kernel, inverse_softplus, log, one_less_exp, softplus, sqrt
from lma_engine.compiled.randomness import Randomness, normal, uniform
from lma_engine.model.fields.base import MixingLaw, Noncentred, NoncentredKernels

_DIFFERENCE = 1e-4


@compiled
def _transport(mixing_means: Floats, new_mixing_means: Floats, log_u: Floats, uniforms: Floats, out: Floats) -> float:
    """Hold v = (U − a)/√U, whose density is φ(v) · 2a/(U + a)."""
    log_ratio = 0.0
    for i in range(len(mixing_means)):
        relative = log_u[i] - math.log(mixing_means[i])
        new_relative = 2 * math.asinh(math.sinh(relative / 2) * math.sqrt(mixing_means[i] / new_mixing_means[i]))
        out[i] = math.log(new_mixing_means[i]) + new_relative
        log_ratio += math.log1p(math.exp(relative)) - math.log1p(math.exp(new_relative))
    return log_ratio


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


@inlined
def _frame(mixing_mean: float) -> tuple[float, float, float]:
    """Return k, m and s. At its mode, log U has the curvature c = √(a² + ¼), and U = c − ½."""
    unit = (1 + mixing_mean) / 2
    curvature = sqrt(mixing_mean * mixing_mean + 0.25)
    mode = mixing_mean * mixing_mean / (curvature + 0.5) / unit
    return unit, inverse_softplus(mode), mode / (one_less_exp(mode) * sqrt(curvature))


@inlined
def _placed(mixing_mean: float, value: float) -> tuple[float, float]:
    """Return log U, and the coordinate's log density. That of r = log(U/a) is √a·exp(−r/2 − a(cosh r − 1))."""
    unit, centre, spread = _frame(mixing_mean)
    height = softplus(centre + spread * value)
    r = log(unit * height / mixing_mean)
    log_density = (log(mixing_mean) - r + gamma_log_kernel(mixing_mean, r) + gamma_log_kernel(mixing_mean, -r)) / 2
    return log(mixing_mean) + r, log_density + log(spread * one_less_exp(height) / height)


@compiled
def _from_log_u(noncentred: Noncentred, random: Randomness) -> None:
    for i in range(len(noncentred.mixing_means)):
        unit, centre, spread = _frame(noncentred.mixing_means[i])
        height = exp(noncentred.log_u[i]) / unit
        noncentred.values[i] = (inverse_softplus(height) - centre) / spread


@compiled
def _to_log_u(noncentred: Noncentred) -> None:
    for i in range(len(noncentred.mixing_means)):
        noncentred.log_u[i] = _placed(noncentred.mixing_means[i], noncentred.values[i])[0]


@compiled
def _log_density(noncentred: Noncentred) -> float:
    total = 0.0
    for i in range(len(noncentred.mixing_means)):
        total += _placed(noncentred.mixing_means[i], noncentred.values[i])[1]
    return total


@compiled
def _prior_gradient(noncentred: Noncentred) -> None:
    for i in range(len(noncentred.mixing_means)):
        unit, centre, spread = _frame(noncentred.mixing_means[i])
        height = softplus(centre + spread * noncentred.values[i])
        ratio = unit * height / noncentred.mixing_means[i]
        rise = one_less_exp(height)
        noncentred.gradient[i] = spread * (
            1 - rise - rise / height * (3 + noncentred.mixing_means[i] * (ratio - 1 / ratio)) / 2
        )


@compiled
def _pull_back(noncentred: Noncentred) -> None:
    for i in range(len(noncentred.mixing_means)):
        mixing_mean = noncentred.mixing_means[i]
        by_log_u = noncentred.by_log_u[i]
        unit, _, spread = _frame(mixing_mean)
        log_u, log_density = _placed(mixing_mean, noncentred.values[i])
        new_log_u, new_log_density = _placed(mixing_mean * (1 + _DIFFERENCE), noncentred.values[i])
        height = exp(log_u) / unit
        noncentred.gradient[i] = by_log_u * spread * one_less_exp(height) / height
        noncentred.by_mixing_mean[i] += (by_log_u * (new_log_u - log_u) + new_log_density - log_density) / (
            mixing_mean * _DIFFERENCE
        )


class InverseGaussianMixing(MixingLaw):
    coefficients = np.array([-0.5, 0.0, 0.5, 0.5])
    transport = staticmethod(_transport)
    fill_log = staticmethod(_fill_log)

    def log_normaliser(self, mixing_means: Floats) -> Floats:
        return np.log(mixing_means) + mixing_means - 0.5 * math.log(2 * math.pi)

    def noncentred_kernels(self) -> NoncentredKernels:
        return NoncentredKernels(
            per_node=1,
            from_log_u=_from_log_u,
            to_log_u=_to_log_u,
            log_density=_log_density,
            prior_gradient=_prior_gradient,
            pull_back=_pull_back,
        )
