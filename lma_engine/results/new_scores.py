"""How well a model predicts new rows that have the response. The scores are those of cross-validation."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.results.new_rows import NewRows
from lma_engine.results.posterior import Posterior
from lma_engine.results.prediction import JointDraws, prediction_units
from lma_engine.results.responses import draw_responses, in_batches, quantiles
from lma_engine.results.scores import COUNT_CAP, crps_of, log_mean

_MOST_DRAWS = 1024
_UNDONE_DRAWS = 400  # evenly spaced in probability, which also caps a tail that has no mean


def score_rows(posterior: Posterior, rows: NewRows, scale: str = "model") -> dict[str, float] | None:
    """Return the total log score, and the mean of each other score. Return None if no row has a response."""
    units = prediction_units(posterior.problem, scale)
    scored = rows.rows.take(np.flatnonzero(~np.isnan(rows.rows.response)))
    if not len(scored):
        return None
    family = posterior.model.family
    draws = JointDraws.of(posterior, _MOST_DRAWS)
    rng = np.random.default_rng(posterior.problem.analysis.seed)
    parts: list[list[Floats]] = []
    for batch in in_batches(len(scored)):
        some = scored.take(batch)
        given = (*draws.predictor(some), draws.values)
        log_score = -log_mean(family.log_predictive(some.response, some.size, *given))[0]
        responses = draw_responses(family, rng, some.size, *given)
        low, median, high, cap = quantiles(responses, [0.025, 0.5, 0.975, COUNT_CAP])
        covered = (low <= some.response) & (some.response <= high)
        observed = units.from_model(some.response)
        if units.transform:
            log_score -= units.transform.log_slopes(observed)
            levels = (np.arange(_UNDONE_DRAWS) + 0.5) / _UNDONE_DRAWS
            responses = units.from_model(quantiles(responses, units.modelled_levels(list(levels))))
        elif family.link == "log":
            responses = np.minimum(responses, cap)
        # Under a transform such as 1 / y, a prediction can reach infinity, and its CRPS does too.
        is_bounded = np.isfinite(responses).all(axis=0)
        crps = np.where(is_bounded, crps_of(np.where(is_bounded, responses, 0), observed), np.inf)
        parts.append([log_score, crps, observed - units.from_model(median), covered])
    log_score, crps, error, covered = np.hstack(parts)
    return {
        "rows": len(scored),
        "log_score": float(log_score.sum()),
        "crps": float(crps.mean()),
        "rmse": math.sqrt((error**2).mean()),
        "mae": float(np.abs(error).mean()),
        "coverage": float(covered.mean()),
    }
