"""Moves of the noise e, and so of the field and the coefficients, with θ and U held."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.sampling.latent import add_residual_gradient
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.target import Target, acceptance
from lma_engine.sampling.warmup import Stage

_QUARTER_TURN = math.pi / 2
_MOST_STEPS = 16


class FreshNoise(Move):
    """Under the identity link, x given θ and U is Gaussian."""

    def run(self) -> None:
        self.target.rng.standard_normal(out=self.target.noise)
        self.target.realise(self.target.current)


class Hamiltonian(Move):
    """Rotate e and its momentum exactly, which preserves N(0, I), and kick with the gradient of r.

    A quarter turn with no kicks would be an independent draw, so that is the path's length.
    """

    heritable = ("log_step",)

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        self.log_step = self.remember("log_step", np.log([0.4]))
        self.start, self.momentum = np.zeros_like(target.noise), np.zeros_like(target.noise)
        self.chance = 0.0

    def run(self) -> None:
        target = self.target
        system, point, noise, momentum = target.system, target.current, target.noise, self.momentum
        if not target.corrected:
            return
        longest = math.exp(self.log_step[0])
        steps = min(math.ceil(_QUARTER_TURN / longest), _MOST_STEPS)
        step = min(longest, _QUARTER_TURN / steps)
        # Now and then the steps are far shorter, which frees a chain from a place of steep gradient.
        step *= 0.8 + 0.4 * target.rng.random() if target.rng.random() < 0.95 else 0.1
        np.copyto(self.start, noise)
        target.rng.standard_normal(out=momentum)
        energy = _gaussian_energy(noise, momentum) - target.residual
        residual = target.residual
        for done in range(steps):
            add_residual_gradient(system, point, step if done else step / 2, momentum)
            _rotate(noise, momentum, step)
            residual = target.realise(point)
        add_residual_gradient(system, point, step / 2, momentum)
        self.chance = acceptance(energy - _gaussian_energy(noise, momentum) + residual)
        if target.rng.random() >= self.chance:
            np.copyto(noise, self.start)
            residual = target.realise(point)
        target.residual = residual

    def tune(self, stage: Stage) -> None:
        if not stage.settling:
            change = (self.chance - 0.8) * 3 / math.sqrt(stage.done + 10)
            self.log_step[0] = min(max(self.log_step[0] + change, -9.0), math.log(_QUARTER_TURN) + 0.01)


@compiled
def _gaussian_energy(noise: Floats, momentum: Floats) -> float:
    total = 0.0
    for j in range(len(noise)):
        total += noise[j] ** 2 + momentum[j] ** 2
    return total / 2


@compiled
def _rotate(noise: Floats, momentum: Floats, angle: float) -> None:
    cosine, sine = math.cos(angle), math.sin(angle)
    for j in range(len(noise)):
        noise[j], momentum[j] = cosine * noise[j] + sine * momentum[j], cosine * momentum[j] - sine * noise[j]
