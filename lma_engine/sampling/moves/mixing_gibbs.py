"""The update of every U_i from its conditional given the field, on a graph."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled, inlined
from lma_engine.compiled.elementary import exp, if_less, log, sqrt
from lma_engine.compiled.randomness import fill_normal, fill_uniform, uniform
from lma_engine.linalg.rows import multiply
from lma_engine.model.fields.base import MixingLaw, log_mixing_density
from lma_engine.model.fields.parameters import SKEW, TAU
from lma_engine.sampling.adaptation.mixing_regression import MixingRegression, learn
from lma_engine.sampling.moves.base import Move, record_acceptance
from lma_engine.sampling.target.density import Target, adopt_holding_latent, propose_current
from lma_engine.sampling.target.marginal import noise_law, noise_scale

_SHARE_OF_REFLECTIONS = 0.9
_CENTRE_OF_REFLECTION = 0.48
_SLICE_WIDTH = 8.0  # in log U, at a ≤ 1


class MixingGibbs(Move):
    """A Gibbs update of U. Without the variance floor, U_i given t_i is generalised inverse Gaussian (GIG).

    One of index ½ is drawn directly (Michael and others, 1976), or overrelaxed by a reflection, which accepts with the
    ratio of its densities. Any other is slice-sampled (Neal, 2003), which needs no test.
    """

    law: Floats
    direct: bool
    regression: MixingRegression
    uniforms: Floats

    name = "mixing_gibbs"

    def __init__(self, target: Target, mixing: MixingLaw, regression: MixingRegression) -> None:
        law = mixing.coefficients.copy()
        direct = law[0] + law[1] == 1 and law[3] == 0
        uniforms = np.zeros(len(target.current.log_u))
        super().__init__(target, _draw_mixing, law=law, direct=direct, regression=regression, uniforms=uniforms)


@compiled
def _draw_directly(move: MixingGibbs, v: Floats, skew: float, log_u: Floats) -> None:
    """With v = t/s + γ and c² = 2 + γ², 1/U is inverse Gaussian with mean c/|v| and shape c².

    This is Michael, Schucany and Haas's method, written for U so that it holds at v = 0.
    """
    fill_normal(move.target.random, log_u)
    fill_uniform(move.target.random, move.uniforms)
    per_rate = 1 / math.sqrt(2 * move.law[2] + skew * skew)
    for i in range(len(v)):
        middle = abs(v[i]) * per_rate
        half = 0.5 * (log_u[i] * per_rate) ** 2
        larger = middle + half + sqrt(half * (half + 2 * middle))
        log_u[i] = log(if_less(move.uniforms[i] * (larger + middle), larger, larger, middle * middle / larger))


@compiled
def _reflect(move: MixingGibbs, v: Floats, skew: float, log_u: Floats) -> float:
    """Propose the U on the other side of its conditional. That halves the memory of U and the field, taken in turn.

    With k = c|v|, z = (c²U)^¼ has the density z exp(−(z⁴ + k²/z⁴)/2), which is nearly symmetric about (k + 0.48)^¼.
    Return the share of the proposals that were accepted.
    """
    fill_uniform(move.target.random, move.uniforms)
    rate = math.sqrt(2 * move.law[2] + skew * skew)
    log_rate = math.log(rate)
    accepted = 0.0
    for i in range(len(v)):
        k = rate * abs(v[i])
        log_z = log_u[i] / 4 + log_rate / 2
        z = exp(log_z)
        new_z = 2 * sqrt(sqrt(k + _CENTRE_OF_REFLECTION)) - z
        log_new_z = log(new_z)
        power = (z * z) ** 2
        new_power = (new_z * new_z) ** 2
        log_ratio = log_new_z - log_z - 0.5 * (new_power - power) * (1 - k * k / (power * new_power))
        ratio = exp(log_ratio)
        log_u[i] = if_less(move.uniforms[i], ratio, 4 * log_new_z - 2 * log_rate, log_u[i])
        accepted += if_less(move.uniforms[i], ratio, 1.0, 0.0)
    return accepted / len(v)


@inlined
def _log_conditional(
    law: Floats, log_u: float, t: float, mixing_mean: float, scale: float, skew: float, floor: float
) -> float:
    u = math.exp(log_u)
    variance, mean = noise_law(u, mixing_mean, scale, skew, floor)
    return log_mixing_density(law, mixing_mean, log_u, u) - 0.5 * (math.log(variance) + (t - mean) ** 2 / variance)


@compiled
def _slice_each(move: MixingGibbs, t: Floats, log_u: Floats) -> None:
    """Neal's (2003) slice sampler, with one wide interval that shrinks."""
    target = move.target
    law = move.law
    random = move.target.random
    field = target.system.field
    point = target.current
    scale = noise_scale(field, point.values)
    skew = point.values[SKEW]
    tau = point.values[TAU]
    floor = field.floor
    for i in range(len(t)):
        mixing_mean = tau * field.weights[i]
        start = log_u[i]
        level = _log_conditional(law, start, t[i], mixing_mean, scale, skew, floor) + math.log(1 - uniform(random))
        width = _SLICE_WIDTH / math.sqrt(max(mixing_mean, 1.0))
        low = start - width * uniform(random)
        high = low + width
        while high - low > 1e-12 * (1 + abs(start)):
            tried = low + (high - low) * uniform(random)
            if _log_conditional(law, tried, t[i], mixing_mean, scale, skew, floor) > level:
                log_u[i] = tried
                break
            if tried < start:
                low = tried
            else:
                high = tried


@compiled
def _draw_mixing(move: MixingGibbs) -> None:
    target = move.target
    field = move.target.system.field
    point = move.target.current
    t = move.target.system.noise_work
    propose_current(target)
    multiply(field.rows, point.k_values, point.x, t)
    if not move.direct:
        _slice_each(move, t, target.proposal.log_u)
    per_scale = 1 / noise_scale(field, point.values)
    skew = point.values[SKEW]
    for i in range(len(t)):
        t[i] = t[i] * per_scale + skew
    acceptance = 1.0
    if move.direct and uniform(target.random) < _SHARE_OF_REFLECTIONS:
        acceptance = _reflect(move, t, skew, target.proposal.log_u)
    elif move.direct:
        _draw_directly(move, t, skew, target.proposal.log_u)
    if target.adaptation_rate:
        learn(move.regression, point.values, t)
    record_acceptance(move, acceptance if adopt_holding_latent(target) else 0.0)
