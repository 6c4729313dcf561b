"""Moves of θ that propose from the Student t mixture which the warm-up fitted to its posterior."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.compiled.randomness import fill_normal, gamma, uniform
from lma_engine.sampling.adaptation.student_mixture import DEGREES_OF_FREEDOM, box_cox, inverse_box_cox, log_density
from lma_engine.sampling.moves.base import Move, record_acceptance
from lma_engine.sampling.moves.theta import ThetaWork, try_theta
from lma_engine.sampling.target.density import propose_current
from lma_engine.sampling.target.marginal import dot

_GAIN_OF_RUNNING_RATE = 0.4
# Crank–Nicolson steps run in every iteration while independence proposals do badly, and seldom once they reach this.
_GOOD_INDEPENDENCE_RATE = 0.55
_RUNS_PER_SHORTFALL = 4.0
_LEAST_SHARE_OF_ITERATIONS = 0.1
_TARGET_ACCEPTANCE = 0.4
_GAIN = 3.0


class Independence(Move):
    """Independence Metropolis–Hastings (Tierney, 1994). The ratio is that of `moves.theta`, with the mixture for q."""

    work: ThetaWork
    rate: Floats

    name = "independence"
    saved = heritable = ("rate",)

    def __init__(self, work: ThetaWork) -> None:
        super().__init__(work.target, _independence_step, work=work, rate=work.independence_rate)


class CrankNicolson(Move):
    """A preconditioned Crank–Nicolson step (Cotter and others, 2013) within one of the mixture's components.

    It suits a θ that U holds to a part of its posterior. Given its component and a gamma scale, the mixture is
    Gaussian, and the step is an autoregression that is reversible for it. So the ratio is that of `Independence`.
    The share of fresh variance in a step is tuned, and is also the probability of an independent draw in its place.
    """

    work: ThetaWork
    log_share: Floats

    name = "crank_nicolson"
    saved = heritable = ("log_share",)

    def __init__(self, work: ThetaWork) -> None:
        super().__init__(work.target, _crank_nicolson_step, work=work, log_share=np.zeros(1))


@compiled
def _pick(weights: Floats, draw: float) -> int:
    """Return an index with a probability in proportion to its weight, from a uniform draw."""
    total = 0.0
    for i in range(len(weights)):
        total += weights[i]
    remaining = draw * total
    for i in range(len(weights) - 1, 0, -1):
        remaining -= weights[i]
        if remaining < 0:
            return i
    return 0


@compiled
def _propose_from_mixture(work: ThetaWork, independent: bool, share: float) -> float:
    target = work.target
    mixture = work.mixture
    point = work.point
    random, size = target.random, len(point)
    propose_current(target)
    log_ratio = box_cox(mixture, target.current.theta, point) + log_density(mixture, point)
    k = _pick(mixture.shares if independent else mixture.densities, uniform(random))
    degrees = DEGREES_OF_FREEDOM + (0 if independent else size)
    squares = DEGREES_OF_FREEDOM + (0.0 if independent else mixture.distances[k])
    memory = math.sqrt(1 - share)
    spread = math.sqrt(share * squares / (2 * gamma(random, degrees / 2)))
    fill_normal(random, work.direction)
    for i in range(size):
        centre = mixture.centres[k, i]
        point[i] = centre + memory * (point[i] - centre) + spread * dot(mixture.roots[k * size + i], work.direction)
    log_ratio -= inverse_box_cox(mixture, point, target.proposal.theta) + log_density(mixture, point)
    return try_theta(work, log_ratio)


@compiled
def _independence_step(move: Independence) -> None:
    if move.work.mixture.shares[0]:
        acceptance = _propose_from_mixture(move.work, True, 1.0)
        record_acceptance(move, acceptance)
        move.rate[0] += _GAIN_OF_RUNNING_RATE * move.target.adaptation_rate * (acceptance - move.rate[0])


@compiled
def _crank_nicolson_step(move: CrankNicolson) -> None:
    random, work = move.target.random, move.work
    shortfall = _GOOD_INDEPENDENCE_RATE - work.independence_rate[0]
    if work.mixture.shares[0] and uniform(random) < max(_RUNS_PER_SHORTFALL * shortfall, _LEAST_SHARE_OF_ITERATIONS):
        share = math.exp(move.log_share[0])
        independent = uniform(random) < share
        acceptance = _propose_from_mixture(work, independent, 1.0 if independent else share)
        record_acceptance(move, acceptance)
        change = _GAIN * move.target.adaptation_rate * (acceptance - _TARGET_ACCEPTANCE)
        move.log_share[0] = min(move.log_share[0] + change, 0.0)
