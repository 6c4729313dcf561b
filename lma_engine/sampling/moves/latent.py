"""Moves of the standard normals e, and so of the latent vector and the coefficients, with θ and U held."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled, copy_into
from lma_engine.compiled.randomness import fill_normal, uniform
from lma_engine.sampling.moves.base import Move, record_acceptance
from lma_engine.sampling.target.density import DIVERGENT_ENERGY, Target, acceptance_probability, realise
from lma_engine.sampling.target.latent import add_residual_gradient
from lma_engine.sampling.target.marginal import dot

_QUARTER_TURN = math.pi / 2
_MOST_STEPS = 16
_FIRST_STEP = 0.4
_LEAST_LOG_STEP = -9.0
_JITTER = 0.2
_GAIN = 3.0
_STEP_NEAR_SURROGATE = 0.65
# Now and then the steps are far shorter, which frees a chain from a place of steep gradient.
_SHARE_OF_SHORT_STEPS = 0.05
_SHORTENING = 0.1


class LatentGibbs(Move):
    """A blocked Gibbs draw of x, which in a conjugate family is a GMRF given θ and U (Rue, 2001). It always accepts."""

    name = "latent_gibbs"

    def __init__(self, target: Target) -> None:
        super().__init__(target, _draw_latent)


@compiled
def _draw_latent(move: LatentGibbs) -> None:
    fill_normal(move.target.random, move.target.normals)
    realise(move.target, move.target.current)
    record_acceptance(move, 1.0)


class SplitHMC(Move):
    """Split HMC (Shahbaba and others, 2014): rotate e and its momentum exactly, and kick with the gradient of r.

    It accepts with min(1, exp(H − H′)), where H = (|e|² + |momentum|²)/2 − r. A quarter turn with no kicks would be an
    independent draw, so that is the trajectory's length.
    """

    target_acceptance: float
    log_step: Floats
    start: Floats
    momentum: Floats

    name = "split_hmc"
    saved = heritable = ("log_step", "target.is_far_from_surrogate")

    def __init__(self, target: Target, target_acceptance: float) -> None:
        super().__init__(
            target,
            _split_hmc,
            target_acceptance=target_acceptance,
            log_step=np.log([_FIRST_STEP]),
            start=np.zeros(len(target.normals)),
            momentum=np.zeros(len(target.normals)),
        )

    def end_window(self, last: bool) -> None:
        if not last:
            self.target.is_far_from_surrogate[:] = math.exp(self.log_step[0]) < _STEP_NEAR_SURROGATE


@compiled
def _split_hmc(move: SplitHMC) -> None:
    target, random = move.target, move.target.random
    system, point = target.system, target.current
    normals, momentum = target.normals, move.momentum
    longest = math.exp(move.log_step[0])
    steps = min(math.ceil(_QUARTER_TURN / longest), _MOST_STEPS)
    step = min(longest, _QUARTER_TURN / steps)
    if uniform(random) < 1 - _SHARE_OF_SHORT_STEPS:
        step *= 1 - _JITTER + 2 * _JITTER * uniform(random)
    else:
        step *= _SHORTENING
    cosine, sine = math.cos(step), math.sin(step)
    residual = target.residual
    copy_into(move.start, normals)
    fill_normal(random, momentum)
    energy = (dot(normals, normals) + dot(momentum, momentum)) / 2 - residual
    for done in range(steps):
        add_residual_gradient(system, point, step if done else step / 2, momentum)
        for j in range(len(normals)):
            rotated = cosine * normals[j] + sine * momentum[j]
            momentum[j] = cosine * momentum[j] - sine * normals[j]
            normals[j] = rotated
        residual = realise(target, point)
    add_residual_gradient(system, point, step / 2, momentum)
    log_ratio = energy - (dot(normals, normals) + dot(momentum, momentum)) / 2 + residual
    acceptance = acceptance_probability(log_ratio)
    record_acceptance(move, acceptance)
    if not log_ratio > -DIVERGENT_ENERGY:
        target.divergences += 1
    if uniform(random) >= acceptance:
        copy_into(normals, move.start)
        residual = realise(target, point)
    target.residual = residual
    log_step = move.log_step[0] + _GAIN * target.adaptation_rate * (acceptance - move.target_acceptance)
    # A hair above the quarter turn, so that one step can make all of it.
    move.log_step[0] = min(max(log_step, _LEAST_LOG_STEP), math.log(_QUARTER_TURN) + 0.01)
