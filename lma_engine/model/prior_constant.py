"""The constant that `hyperparameters.place` leaves out of θ's prior density, which the evidence needs."""

import math

import numpy as np
from scipy import special

from lma_engine.model.hyperparameters import (
    LARGEST_LOG,
    LARGEST_LOGIT,
    Hyperparameters,
    free_parameters,
    place,
    starting_region,
)
from lma_engine.model.model import Model

_LEVELS = special.expit(np.linspace(-18, 18, 25))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def log_prior_constant(model: Model) -> float:
    """Return what makes the prior integrate to 1, with its truncations. Its coordinates are independent.

    Each is integrated by Gauss–Legendre panels between its quantiles, which serves any law alike.
    """
    table = Hyperparameters(model)
    values = np.zeros(model.value_count)
    centre = starting_region(model)[0]
    at_centre = place(table, centre, values)
    total = at_centre
    for k, name in enumerate(free_parameters(model)):
        prior = model.priors[name]
        limit = LARGEST_LOGIT if math.isfinite(prior.support.high) else LARGEST_LOG
        low = math.log(model.least_sigma) if name == "sigma" and model.least_sigma else -limit
        knots = np.r_[prior.unconstrained(prior.quantile(_LEVELS)), np.linspace(-limit, limit, 21)]
        knots = np.unique(np.clip(knots, low, limit))
        halves = np.diff(knots)[:, None] / 2
        theta = centre.copy()
        heights = []
        for coordinate in (knots[:-1, None] + halves * (1 + _NODES)).ravel():
            theta[k] = coordinate
            heights.append(place(table, theta, values) - at_centre)
        total += np.logaddexp.reduce(heights + np.log(halves * _WEIGHTS).ravel())
    return -float(total)
