"""Moves of the noise e, and so of the field and the coefficients, with θ and U held."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled, copy_into
from lma_engine.compiled.randomness import fill_normal, uniform
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.target.density import Target, acceptance_probability, realise
from lma_engine.sampling.target.latent import add_residual_gradient
from lma_engine.sampling.target.marginal import dot

_QUARTER_TURN = math.pi / 2
_MOST_STEPS = 16


class LatentGibbs(Move):
    """Under the identity link, x given θ and U is Gaussian."""

    def __init__(self, target: Target) -> None:
        super().__init__(target, _draw_latent)


@compiled
def _draw_latent(move: LatentGibbs) -> None:
    fill_normal(move.target.random, move.target.normals)
    realise(move.target, move.target.current)


class SplitHMC(Move):
    """Rotate e and its momentum exactly, which preserves N(0, I), and kick with the gradient of r.

    A quarter turn with no kicks would be an independent draw, so that is the path's length.
    """

    target_acceptance: float  # for the chance of acceptance
    log_step: Floats
    start: Floats
    momentum: Floats

    saved = heritable = ("log_step",)

    def __init__(self, target: Target, target_acceptance: float) -> None:
        start, momentum = np.zeros((2, len(target.normals)))
        super().__init__(
            target,
            _split_hmc,
            target_acceptance=target_acceptance,
            log_step=np.log([0.4]),
            start=start,
            momentum=momentum,
        )


@compiled
def _split_hmc(move: SplitHMC) -> None:
    target = move.target
    random = move.target.random
    system = target.system
    point = target.current
    normals = target.normals
    momentum = move.momentum
    longest = math.exp(move.log_step[0])
    steps = min(math.ceil(_QUARTER_TURN / longest), _MOST_STEPS)
    step = min(longest, _QUARTER_TURN / steps)
    # Now and then the steps are far shorter, which frees a chain from a place of steep gradient.
    step *= 0.8 + 0.4 * uniform(random) if uniform(random) < 0.95 else 0.1
    cosine = math.cos(step)
    sine = math.sin(step)
    residual = target.residual
    copy_into(move.start, normals)
    fill_normal(random, momentum)
    energy = (dot(normals, normals) + dot(momentum, momentum)) / 2 - residual
    for done in range(steps):
        add_residual_gradient(system, point, step if done else step / 2, momentum)
        for j in range(len(normals)):
            normals[j], momentum[j] = cosine * normals[j] + sine * momentum[j], cosine * momentum[j] - sine * normals[j]
        residual = realise(target, point)
    add_residual_gradient(system, point, step / 2, momentum)
    acceptance = acceptance_probability(energy - (dot(normals, normals) + dot(momentum, momentum)) / 2 + residual)
    if uniform(random) >= acceptance:
        copy_into(normals, move.start)
        residual = realise(target, point)
    target.residual = residual
    log_step = move.log_step[0] + 3 * target.adaptation_rate * (acceptance - move.target_acceptance)
    move.log_step[0] = min(max(log_step, -9.0), math.log(_QUARTER_TURN) + 0.01)
