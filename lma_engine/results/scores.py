"""How well one model, fitted without a fold, predicts that fold. Lower is better for every score."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from lma_engine.arrays import Floats
from lma_engine.results.posterior import Posterior
from lma_engine.results.responses import draw_responses, in_batches, quantiles
from lma_engine.sampling.held_out import PredictiveDraws

# Under a log link a predictive law can have no mean, and so no CRPS. Its draws are capped at this quantile.
COUNT_CAP = 0.995


@dataclass(frozen=True, eq=False)
class FoldScores:
    rows: pd.DataFrame  # by position among the kept rows: log_score, crps, median, q025, q975, pit
    log_score_error: float  # Monte Carlo
    bcvs: float
    bcvs_error: float
    bcvs_draws: float  # how many draws, in effect, carry its average
    converged: bool
    cpu_seconds: float


def score_fold(posterior: Posterior) -> FoldScores:
    model, fold = posterior.model, posterior.problem.fold
    assert model.held_out is not None and fold is not None
    family = model.family
    held = model.held_out
    kept = posterior.kept[1]
    chains, draws = kept.shape[:2]
    law = PredictiveDraws.unpack(model, kept.reshape(chains * draws, -1))
    rng = np.random.default_rng([posterior.problem.analysis.seed, fold.number])
    exact_joint = not np.isnan(law.log_joint).any()
    log_joint = law.log_joint[:, 0].copy() if exact_joint else np.zeros(len(law.mean))
    influence, parts = np.zeros(len(law.mean)), []
    for rows in in_batches(len(held.response)):
        response = held.response[rows]
        size = held.size[rows]
        given = (law.mean[:, rows], law.variance[:, rows], law.values)
        log_average, weights = log_mean(family.log_predictive(response, size, *given))
        influence += weights.sum(axis=1)
        if not exact_joint:
            at_draw = (law.drawn[:, rows], np.zeros_like(given[1]), law.values)
            log_joint += family.log_predictive(response, size, *at_draw).sum(axis=1)
        responses = draw_responses(family, rng, size, *given)
        below = (responses < response).mean(axis=0)
        level = (responses == response).mean(axis=0)
        low, median, high, cap = quantiles(responses, [0.025, 0.5, 0.975, COUNT_CAP])
        crps = crps_of(np.minimum(responses, cap) if family.link == "log" else responses, response)
        pit = below + level * rng.random(len(response))
        parts.append(
            pd.DataFrame(
                {"log_score": -log_average, "crps": crps, "median": median, "q025": low, "q975": high, "pit": pit}
            )
        )
    log_average, weights = log_mean(log_joint)
    return FoldScores(
        rows=pd.concat(parts).set_axis(np.flatnonzero(fold.rows)),
        log_score_error=_standard_error(influence.reshape(chains, draws)),
        bcvs=-float(log_average),
        bcvs_error=_standard_error(weights.reshape(chains, draws)),
        bcvs_draws=float(len(weights) / np.mean(weights**2)),
        converged=posterior.diagnostics.converged,
        cpu_seconds=posterior.cpu_seconds,
    )


def log_mean(log_densities: Floats) -> tuple[Floats, Floats]:
    """Return the log of the mean density over draws, and each draw's density over that mean.

    To first order, the log's Monte Carlo error is that of the mean of those ratios.
    """
    log_average = special.logsumexp(log_densities, axis=0) - math.log(len(log_densities))
    return log_average, np.exp(log_densities - log_average)


def _standard_error(series: Floats) -> float:
    from arviz_stats.base import array_stats

    if series.shape[1] < 8 or series.std() < 1e-12:
        return float(series.std() / math.sqrt(series.size))
    return float(array_stats.mcse(series))


def crps_of(responses: Floats, observed: Floats) -> Floats:
    """Return E|Y − y| − ½ E|Y − Y'|, from sorted draws."""
    count = len(responses)
    return np.abs(responses - observed).mean(axis=0) - (2 * np.arange(count) + 1 - count) @ responses / count**2
