"""Student t errors, which are Gaussian given a gamma weight for each row."""

import math

import numpy as np

from lma_engine.arrays import Floats, Ints
from lma_engine.compiled import compiled, copy_into
from lma_engine.compiled.randomness import gamma, normal, uniform
from lma_engine.model.families.student_t import log_likelihood
from lma_engine.model.hyperparameters import SHAPE, SIGMA, place
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.target.density import (
    Target,
    acceptance_probability,
    adopt_holding_latent,
    data_changed,
    propose_current,
)
from lma_engine.sampling.target.latent import predict

_STEPS = 4


class RowWeights(Move):
    """Given the residuals, move σ and df with the weights integrated out, and then draw the weights."""

    step_coordinates: Ints  # the coordinate of θ that each step moves
    residuals: Floats
    before: Floats

    def __init__(self, target: Target) -> None:
        coordinates = target.table.coordinate[[SIGMA, SHAPE]]
        residuals, before = np.zeros((2, len(target.response)))
        step_coordinates = np.tile(coordinates[coordinates >= 0], _STEPS)
        super().__init__(target, _draw_weights, step_coordinates=step_coordinates, residuals=residuals, before=before)


@compiled
def _log_density(move: RowWeights) -> float:
    point = move.target.proposal
    log_prior = place(move.target.table, point.theta, point.values)
    if log_prior == -math.inf:
        return log_prior
    return log_prior + log_likelihood(move.residuals, point.values[SIGMA], point.values[SHAPE])


@compiled
def _draw_weights(move: RowWeights) -> None:
    target = move.target
    random = move.target.random
    data = move.target.system.data
    residuals = move.residuals
    predict(target.system, target.current.x, residuals)
    for i in range(len(residuals)):
        residuals[i] -= data.target[i]
    propose_current(target)
    point = target.proposal
    log_density = _log_density(move)
    for coordinate in move.step_coordinates:
        # Steps of many sizes need no tuning: σ is known to about 1/√rows, and df far less well.
        start = point.theta[coordinate]
        point.theta[coordinate] += 2 * normal(random) * len(residuals) ** (-uniform(random) / 2)
        tried = _log_density(move)
        if uniform(random) < acceptance_probability(tried - log_density):
            log_density = tried
        else:
            point.theta[coordinate] = start
    place(target.table, point.theta, point.values)
    sigma = point.values[SIGMA]
    df = point.values[SHAPE]
    copy_into(move.before, data.weight)
    for i in range(len(residuals)):
        data.weight[i] = gamma(random, (df + 1) / 2) * 2 / (df + (residuals[i] / sigma) ** 2)
    data_changed(target)
    if not adopt_holding_latent(target):
        copy_into(data.weight, move.before)
        data_changed(target)
