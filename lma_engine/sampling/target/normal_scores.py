"""The normal score of each U_i under its prior. Scores are standard normal at every τ, so they let τ move."""

import math

import numpy as np

from lma_engine.arrays import Floats, Matrix
from lma_engine.compiled import Record, compiled, inlined
from lma_engine.compiled.elementary import exp, if_less, log, log1p, sqrt
from lma_engine.model.fields.base import LogDensity, MixingLaw
from lma_engine.model.fields.quantiles import SCORE_SCALE, look_back, look_up, quantile_table


class NormalScores(Record):
    table: Floats
    fill_log_density: LogDensity
    weights: Floats
    log_weights: Floats
    values: Floats
    # What `place_scores` leaves.
    mixing_means: Floats
    log_u: Floats
    relative: Floats  # log(U/a). Where a is huge, log U has lost it to rounding.
    by_score: Floats  # the derivative of log U
    by_log_tau: Floats  # the same, with the score held
    # Room for the table's arguments and results.
    log_means: Floats
    zetas: Floats
    found: Matrix

    def __init__(self, mixing: MixingLaw | None, weights: Floats) -> None:
        """Without a mixing law there are no scores, and no kernel may be called."""
        weights = weights if mixing else np.zeros(0)
        by_node = ("values", "mixing_means", "log_u", "relative", "by_score", "by_log_tau", "log_means", "zetas")
        super().__init__(
            table=quantile_table(mixing) if mixing else np.zeros(0),
            fill_log_density=mixing.fill_log_density if mixing else None,
            weights=weights,
            log_weights=np.log(weights),
            **{name: np.zeros(len(weights)) for name in by_node},
            found=np.zeros((3, len(weights))),
        )


@inlined
def _asinh(x: float) -> float:
    size = log(abs(x) + sqrt(x * x + 1))
    return if_less(x, 0.0, -size, size)


@inlined
def _set_means(scores: NormalScores, tau: float) -> None:
    log_tau = math.log(tau)
    for i in range(len(scores.weights)):
        scores.mixing_means[i] = tau * scores.weights[i]
        scores.log_means[i] = log_tau + scores.log_weights[i]


@compiled
def find_scores(scores: NormalScores, tau: float, log_u: Floats) -> None:
    psis = scores.found[0]
    _set_means(scores, tau)
    for i in range(len(psis)):
        b = scores.mixing_means[i] + 1
        psis[i] = _asinh(sqrt(b) * (log_u[i] - log(b)))
    look_back(scores.table, scores.log_means, psis, scores.zetas)
    for i in range(len(psis)):
        growth = exp(scores.zetas[i])
        scores.values[i] = SCORE_SCALE * (growth - 1 / growth) / 2


@compiled
def place_scores(scores: NormalScores, tau: float) -> None:
    """Write log U and its derivatives."""
    values = scores.values
    psis = scores.found[0]
    by_zeta = scores.found[1]
    by_log_mean = scores.found[2]
    _set_means(scores, tau)
    for i in range(len(values)):
        scores.zetas[i] = _asinh(values[i] / SCORE_SCALE)
    look_up(scores.table, scores.log_means, scores.zetas, scores.found)
    for i in range(len(values)):
        b = scores.mixing_means[i] + 1
        growth = exp(psis[i])
        per_root = 0.5 / sqrt(b)
        relative = (growth - 1 / growth) * per_root  # log(U/b)
        by_psi = (growth + 1 / growth) * per_root
        psis[i] = relative
        by_zeta[i] *= by_psi
        by_log_mean[i] = by_psi * by_log_mean[i] + scores.mixing_means[i] / b * (1 - relative / 2)
    for i in range(len(values)):
        scores.log_u[i] = psis[i] + log(scores.mixing_means[i] + 1)
        scores.relative[i] = psis[i] + log1p(1 / scores.mixing_means[i])
    for i in range(len(values)):
        scores.by_score[i] = by_zeta[i] / sqrt(SCORE_SCALE**2 + values[i] ** 2)
        scores.by_log_tau[i] = by_log_mean[i]


@compiled
def log_prior(scores: NormalScores) -> float:
    """Return the exact log density of scores that have been placed. It is close to −½Σ score²."""
    log_densities = scores.found[2]
    scores.fill_log_density(scores.mixing_means, scores.relative, log_densities)
    total = 0.0
    for i in range(len(log_densities)):
        total += log_densities[i] + log(scores.by_score[i])
    return total
