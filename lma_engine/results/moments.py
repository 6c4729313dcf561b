"""Posterior means and sds of the field and the predictor, from a run's sums."""

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats, Ints
from lma_engine.linalg.structure import structure_of
from lma_engine.results.responses import in_batches
from lma_engine.sampling.tally import Moments


def predictor_moments(
    sums: Moments, pairs: sp.csr_array, projection: sp.csr_array, design: Floats
) -> tuple[Floats, Floats]:
    """Return the mean and sd of Xβ + Aw for each row."""
    count = sums.count[0]
    lower = sp.csr_array((sums.w_w, pairs.indices, pairs.indptr), pairs.shape)
    w_w = lower + sp.tril(lower, k=-1).T
    mean = (projection @ sums.w + design @ sums.beta) / count
    square = (projection @ w_w).multiply(projection).sum(axis=1)
    square += np.sum((2 * (projection @ sums.w_beta) + design @ sums.beta_beta) * design, axis=1)
    return mean + design @ sums.origin, _sd(square / count, mean)


def rows_lacking_pairs(pairs: sp.csr_array, projection: sp.csr_array) -> Ints:
    """Return the rows that lie between two nodes which are not among the pairs."""
    touched = structure_of(projection)
    nodes = touched.sum(axis=1)
    present = (touched @ pairs).multiply(touched).sum(axis=1)
    return np.flatnonzero(present < nodes * (nodes + 1) / 2)


def predictor_sd_of_draws(fields: Floats, coefficients: Floats, projection: sp.csr_array, design: Floats) -> Floats:
    sd = np.zeros(len(design))
    for batch in in_batches(len(design)):
        sd[batch] = (fields @ projection[batch].T + coefficients @ design[batch].T).std(axis=0)
    return sd


def field_moments(sums: Moments, pairs: sp.csr_array) -> tuple[Floats, Floats]:
    """Return the mean and sd at each node of the field about its own mean over the rows.

    The field's overall level trades off against the intercept. Left in, it would swamp a map of the sd.
    """
    count = sums.count[0]
    mean = (sums.w - sums.level[0]) / count
    squares = sums.w_w[pairs.indptr[1:] - 1]
    return mean, _sd((squares - 2 * sums.w_level + sums.level[1]) / count, mean)


def _sd(mean_square: Floats, mean: Floats) -> Floats:
    return np.sqrt(np.maximum(mean_square - mean**2, 0))
