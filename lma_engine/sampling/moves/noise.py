"""Moves of the noise e, and so of the field and the coefficients, with θ and U held."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled, copy_into
from lma_engine.compiled.randomness import fill_normal, uniform
from lma_engine.sampling.latent import add_residual_gradient
from lma_engine.sampling.marginal import dot
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.target import Target, acceptance, realise

_QUARTER_TURN = math.pi / 2
_MOST_STEPS = 16


class FreshNoise(Move):
    """Under the identity link, x given θ and U is Gaussian."""

    def __init__(self, target: Target) -> None:
        super().__init__(target, _draw_afresh)


@compiled
def _draw_afresh(move: FreshNoise) -> None:
    fill_normal(move.target.random, move.target.noise)
    realise(move.target, move.target.current)


class Hamiltonian(Move):
    """Rotate e and its momentum exactly, which preserves N(0, I), and kick with the gradient of r.

    A quarter turn with no kicks would be an independent draw, so that is the path's length.
    """

    aim: float  # for the chance of acceptance
    log_step: Floats
    start: Floats
    momentum: Floats

    saved = heritable = ("log_step",)

    def __init__(self, target: Target, aim: float) -> None:
        start, momentum = np.zeros((2, len(target.noise)))
        super().__init__(target, _follow_path, aim=aim, log_step=np.log([0.4]), start=start, momentum=momentum)


@compiled
def _follow_path(move: Hamiltonian) -> None:
    target, random = move.target, move.target.random
    system, point, noise, momentum = target.system, target.current, target.noise, move.momentum
    longest = math.exp(move.log_step[0])
    steps = min(math.ceil(_QUARTER_TURN / longest), _MOST_STEPS)
    step = min(longest, _QUARTER_TURN / steps)
    # Now and then the steps are far shorter, which frees a chain from a place of steep gradient.
    step *= 0.8 + 0.4 * uniform(random) if uniform(random) < 0.95 else 0.1
    cosine, sine, residual = math.cos(step), math.sin(step), target.residual
    copy_into(move.start, noise)
    fill_normal(random, momentum)
    energy = (dot(noise, noise) + dot(momentum, momentum)) / 2 - residual
    for done in range(steps):
        add_residual_gradient(system, point, step if done else step / 2, momentum)
        for j in range(len(noise)):
            noise[j], momentum[j] = cosine * noise[j] + sine * momentum[j], cosine * momentum[j] - sine * noise[j]
        residual = realise(target, point)
    add_residual_gradient(system, point, step / 2, momentum)
    chance = acceptance(energy - (dot(noise, noise) + dot(momentum, momentum)) / 2 + residual)
    if uniform(random) >= chance:
        copy_into(noise, move.start)
        residual = realise(target, point)
    target.residual = residual
    log_step = move.log_step[0] + 3 * target.learning * (chance - move.aim)
    move.log_step[0] = min(max(log_step, -9.0), math.log(_QUARTER_TURN) + 0.01)
