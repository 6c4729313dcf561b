"""Rank-normalised R-hat and effective sample sizes (Vehtari and others, 2021), for draws as (quantity, chain, draw).

They are ArviZ's figures, and are tested against it. Importing it would take a quarter of a small fit's time.
"""

import numpy as np
from scipy import special

from lma_engine.arrays import Floats


def rank_r_hat(draws: Floats) -> Floats:
    """Return the worse of the split R-hats of the draws and of their distances from the median."""
    halves = _halves(draws)
    folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    return np.maximum(_r_hat(_normal_scores(halves)), _r_hat(_normal_scores(folded)))


def bulk_ess(draws: Floats) -> Floats:
    return _ess(_normal_scores(_halves(draws)))


def mean_ess(draws: Floats) -> Floats:
    return _ess(_halves(draws))


def tail_ess(draws: Floats) -> Floats:
    """Return the lesser of the effective sample sizes for the 5% and 95% quantiles."""
    bounds = np.quantile(draws, [0.05, 0.95], axis=(1, 2), keepdims=True)
    return np.minimum(*(_ess(_halves((draws <= bound).astype(float))) for bound in bounds))


def _halves(draws: Floats) -> Floats:
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: Floats) -> Floats:
    """Ties, which every rejected move makes, share their mean rank."""
    scores = np.full(draws.shape, np.nan)
    for values, out in zip(draws, scores, strict=True):
        if not np.isnan(values).any():
            _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
            ranks = np.cumsum(counts) - (counts - 1) / 2
            out[:] = special.ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[which]
    return scores


def _r_hat(draws: Floats) -> Floats:
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    between = draws.mean(axis=2).var(axis=1, ddof=1)
    return np.sqrt(1 - 1 / draws.shape[2] + between / within)


def _ess(draws: Floats) -> Floats:
    """Sum the autocorrelations in pairs, made to fall, up to the first pair that is not positive (Geyer, 1992)."""
    quantities, chains, length = draws.shape
    padded = 1 << (2 * length - 1).bit_length()
    power = np.abs(np.fft.rfft(draws - draws.mean(axis=2, keepdims=True), padded)) ** 2
    covariances = np.fft.irfft(power.mean(axis=1), padded)[:, :length] / length
    within = covariances[:, :1] * length / (length - 1)
    overall = covariances[:, 0] + draws.mean(axis=2).var(axis=1, ddof=1)
    correlations = 1 - (within - covariances) / overall[:, None]
    correlations[:, 0] = 1
    count = (length - 1) // 2
    even, odd = correlations[:, 0 : 2 * count : 2], correlations[:, 1 : 2 * count : 2]
    last = np.minimum(np.cumprod(even + odd > 0, axis=1).sum(axis=1), count - 1)
    pairs = np.minimum.accumulate(even + odd, axis=1) * (np.arange(count) < last[:, None])
    time = 2 * pairs.sum(axis=1) - 1 + np.maximum(even[np.arange(quantities), last], 0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
