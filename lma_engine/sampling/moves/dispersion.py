"""A move of a count's dispersion given each row's linear value. Its steps need no factorisation."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.compiled.randomness import normal, uniform
from lma_engine.model.hyperparameters import SHAPE, place
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.target.density import Target, acceptance_probability, adopt_holding_latent, propose_current

_STEPS = 4


class Dispersion(Move):
    by_row: Floats
    gradient: Floats

    def __init__(self, target: Target) -> None:
        by_row, gradient = np.zeros((2, len(target.response)))
        super().__init__(target, _move_dispersion, by_row=by_row, gradient=gradient)


@compiled
def _log_density(move: Dispersion) -> float:
    target = move.target
    point = move.target.proposal
    log_prior = place(target.table, point.theta, point.values)
    if log_prior == -math.inf:
        return log_prior
    shape = point.values[SHAPE]
    eta = target.current.eta
    total = target.log_likelihood(target.response, target.size, eta, shape, move.by_row, move.gradient)
    return log_prior + total + target.log_normaliser(target.response, shape)


@compiled
def _move_dispersion(move: Dispersion) -> None:
    target = move.target
    random = move.target.random
    coordinate = move.target.table.coordinate[SHAPE]
    propose_current(target)
    theta = target.proposal.theta
    log_density = _log_density(move)
    for _ in range(_STEPS):
        # Steps of many sizes need no tuning: the dispersion is known to about 1/√rows, or, near the Poisson, hardly.
        start = theta[coordinate]
        theta[coordinate] += 6 * normal(random) * len(move.by_row) ** (-uniform(random) / 2)
        tried = _log_density(move)
        if uniform(random) < acceptance_probability(tried - log_density):
            log_density = tried
        else:
            theta[coordinate] = start
    if theta[coordinate] != target.current.theta[coordinate]:
        adopt_holding_latent(target)
