"""Student t errors, which are Gaussian given a gamma weight for each row."""

import math

import numpy as np

from lma_engine.arrays import Floats, Ints
from lma_engine.compiled import compiled, copy_into
from lma_engine.compiled.randomness import gamma, normal, uniform
from lma_engine.model.families.student_t import log_likelihood
from lma_engine.model.hyperparameters import free_parameters, place
from lma_engine.model.model import FAMILY, SIGMA
from lma_engine.sampling.moves.base import Move, record_acceptance
from lma_engine.sampling.target.density import (
    Target,
    acceptance_probability,
    adopt_holding_latent,
    data_changed,
    propose_current,
)
from lma_engine.sampling.target.latent import predict

_STEPS = 4
_LONGEST_STEP = 2.0
_DF = FAMILY


class RowWeights(Move):
    """Partially collapsed Gibbs (van Dyk and Park, 2008): move σ and df given the residuals, then draw weights.

    Each Metropolis step of σ or df accepts with the ratio of p(θ) times the residuals' Student t likelihood. The
    weights then come from their gamma conditionals (Geweke, 1993).
    """

    step_coordinates: Ints  # the coordinate of θ that each step moves
    residuals: Floats
    before: Floats

    name = "row_weights"

    def __init__(self, target: Target) -> None:
        coordinates = np.flatnonzero([name in ("sigma", "df") for name in free_parameters(target.model)])
        super().__init__(
            target,
            _draw_weights,
            step_coordinates=np.tile(coordinates, _STEPS),
            residuals=np.zeros(len(target.response)),
            before=np.zeros(len(target.response)),
        )


@compiled
def _log_density(move: RowWeights) -> float:
    point = move.target.proposal
    log_prior = place(move.target.table, point.theta, point.values)
    if log_prior == -math.inf:
        return log_prior
    return log_prior + log_likelihood(move.residuals, point.values[SIGMA], point.values[_DF])


@compiled
def _draw_weights(move: RowWeights) -> None:
    target, random = move.target, move.target.random
    data, residuals = target.system.data, move.residuals
    predict(target.system, target.current.x, residuals)
    for i in range(len(residuals)):
        residuals[i] -= data.target[i]
    propose_current(target)
    point = target.proposal
    log_density = _log_density(move)
    for coordinate in move.step_coordinates:
        # Steps of many sizes need no tuning: σ is known to about 1/√rows, and df far less well.
        start = point.theta[coordinate]
        point.theta[coordinate] += _LONGEST_STEP * normal(random) * len(residuals) ** (-uniform(random) / 2)
        tried = _log_density(move)
        acceptance = acceptance_probability(tried - log_density)
        record_acceptance(move, acceptance)
        if uniform(random) < acceptance:
            log_density = tried
        else:
            point.theta[coordinate] = start
    place(target.table, point.theta, point.values)
    sigma, df = point.values[SIGMA], point.values[_DF]
    copy_into(move.before, data.weight)
    for i in range(len(residuals)):
        data.weight[i] = gamma(random, (df + 1) / 2) * 2 / (df + (residuals[i] / sigma) ** 2)
    data_changed(target)
    if not adopt_holding_latent(target):
        copy_into(data.weight, move.before)
        data_changed(target)
