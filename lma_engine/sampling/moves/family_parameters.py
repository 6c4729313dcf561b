"""A move of a family's own parameters, such as a dispersion, given each row's linear value."""

import math

import numpy as np

from lma_engine.arrays import Floats, Ints
from lma_engine.compiled import compiled
from lma_engine.compiled.randomness import normal, uniform
from lma_engine.model.hyperparameters import family_coordinates, place
from lma_engine.model.model import FAMILY
from lma_engine.sampling.moves.base import Move, record_acceptance
from lma_engine.sampling.target.density import Target, acceptance_probability, adopt_holding_latent, propose_current

_STEPS = 4
_LONGEST_STEP = 6.0


class FamilyParameters(Move):
    """Metropolis within Gibbs (Metropolis and others, 1953), a coordinate at a time. Its steps need no factorisation.

    Each accepts with min(1, p(θ′) p(y | η, θ′) / (p(θ) p(y | η, θ))).
    """

    step_coordinates: Ints  # the coordinate of θ that each step moves
    by_row: Floats
    gradient: Floats

    name = "family_parameters"

    def __init__(self, target: Target) -> None:
        super().__init__(
            target,
            _move_family_parameters,
            step_coordinates=np.tile(family_coordinates(target.model), _STEPS),
            by_row=np.zeros(len(target.response)),
            gradient=np.zeros(len(target.response)),
        )


@compiled
def _log_density(move: FamilyParameters) -> float:
    target, point = move.target, move.target.proposal
    log_prior = place(target.table, point.theta, point.values)
    if log_prior == -math.inf:
        return log_prior
    parameters, eta = point.values[FAMILY:], target.current.eta
    total = target.log_likelihood(target.response, target.size, eta, parameters, move.by_row, move.gradient)
    return log_prior + total + target.log_normaliser(target.response, parameters)


@compiled
def _move_family_parameters(move: FamilyParameters) -> None:
    target, random = move.target, move.target.random
    propose_current(target)
    theta = target.proposal.theta
    log_density = _log_density(move)
    moved = False
    for coordinate in move.step_coordinates:
        # Steps of many sizes need no tuning: a dispersion is known to about 1/√rows, or, near the Poisson, hardly.
        start = theta[coordinate]
        theta[coordinate] += _LONGEST_STEP * normal(random) * len(move.by_row) ** (-uniform(random) / 2)
        tried = _log_density(move)
        acceptance = acceptance_probability(tried - log_density)
        record_acceptance(move, acceptance)
        if uniform(random) < acceptance:
            log_density = tried
            moved = True
        else:
            theta[coordinate] = start
    if moved:
        adopt_holding_latent(target)
