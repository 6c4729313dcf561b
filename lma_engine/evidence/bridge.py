"""Bridge sampling (Meng and Wong, 1996), from the log ratio of a posterior to a proposal at draws of each."""

import math

import numpy as np
from scipy import special

from lma_engine.arrays import Floats
from lma_engine.evidence.assessment import UNKNOWN, Estimate
from lma_engine.results.effective_draws import mean_ess

_OUT_OF_REACH = 60.0
_MOST_ROUNDS = 200
_FEWEST_FOR_AN_AUTOCORRELATION = 8


def bridge(at_posterior: Floats, at_proposal: Floats) -> Estimate:
    """Return the log of the posterior's constant. `at_posterior` is (chain, draw), and `at_proposal` independent.

    The error is Frühwirth-Schnatter's (2004), with the chains' own effective sample size.
    """
    if not (np.isfinite(np.median(at_posterior)) and np.isfinite(at_proposal).any()):
        return UNKNOWN
    # A draw that the proposal all but cannot reach must not swamp the autocorrelations.
    middle = float(np.median(at_posterior))
    at_posterior = np.minimum(at_posterior, middle + _OUT_OF_REACH)
    effective = _effective(at_posterior)
    log_odds = math.log(effective / len(at_proposal))
    estimate = middle
    for _ in range(_MOST_ROUNDS):
        # Each is the chance that a draw, had it come from the pooled sample, would be of the other kind.
        of_proposal = special.expit(at_proposal - estimate + log_odds)
        of_posterior = special.expit(estimate - at_posterior - log_odds)
        if not (of_proposal.any() and of_posterior.any()):
            return UNKNOWN
        change = math.log(of_proposal.mean() / of_posterior.mean()) - log_odds
        estimate += change
        if abs(change) < 1e-6:
            break
    variance = np.var(of_proposal / of_proposal.mean()) / len(at_proposal)
    variance += np.var(of_posterior / of_posterior.mean()) / _effective(of_posterior)
    return Estimate(estimate, math.sqrt(variance))


def _effective(series: Floats) -> float:
    if series.shape[1] < _FEWEST_FOR_AN_AUTOCORRELATION or series.std() < 1e-9:
        return float(series.size)
    return float(min(mean_ess(series[None])[0], series.size))
