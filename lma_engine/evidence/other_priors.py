"""The evidence under a wider or a narrower prior on the spikiness, by reweighting the posterior."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.evidence.assessment import PRIOR_WIDTHS, UNKNOWN, Estimate, average_of_ratios
from lma_engine.model.hyperparameters import Hyperparameters, free_parameters, place
from lma_engine.model.model import Model


def under_other_priors(
    model: Model, evidence: Estimate, thetas: Floats, weights: Floats, effective_draws: float
) -> tuple[Estimate, ...]:
    """p′(y)/p(y) is the posterior mean of p′(θ)/p(θ). Stretching a prior shifts it in θ, which holds logarithms."""
    names = free_parameters(model)
    if "tau" not in names or math.isnan(evidence.value):
        return ()
    table = Hyperparameters(model)
    values = np.zeros(model.value_count)

    def log_priors(shift: float) -> Floats:
        moved = thetas - shift * np.eye(len(names))[names.index("tau")]
        return np.array([place(table, theta, values) for theta in moved])

    direction = 1 if model.priors["tau"].quantity == "spikiness" else -1
    stated = log_priors(0.0)
    weights = np.where(np.isfinite(stated), weights, 0.0)
    estimates = []
    for width in PRIOR_WIDTHS:
        with np.errstate(all="ignore"):
            log_ratios = np.where(weights > 0, log_priors(direction * math.log(width)) - stated, -np.inf)
        if log_ratios.max() == -math.inf:
            estimates.append(UNKNOWN)
            continue
        change = average_of_ratios(log_ratios, weights / weights.sum(), effective_draws)
        estimates.append(Estimate(evidence.value + change.value, math.hypot(evidence.error, change.error)))
    return tuple(estimates)
