"""Which entries of the latent vector share a row. Their covariances give every row's predictor sd."""

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Ints
from lma_engine.linalg.structure import structure_of

# A site on a node has rounding error for its other two weights, and that must not decide what a saved run holds.
_LEAST_WEIGHT = 1e-6


def latent_pairs(nodes: int, links: Ints | None, loadings: sp.csr_array) -> sp.csr_array:
    """Return the lower triangle: each entry with itself, the linked nodes, and the terms' part of the Gram matrix."""
    size = loadings.shape[1]
    pairs = sp.csr_array(sp.eye_array(size))
    if links is not None:
        pairs += sp.csr_array((np.ones(len(links)), (links.max(axis=1), links.min(axis=1))), (size, size))
    if size > nodes:
        touched = structure_of(loadings)
        with_terms = sp.vstack([sp.csr_array((nodes, size)), touched[:, nodes:].T @ touched])
        pairs += sp.csr_array(sp.tril(with_terms))
    return structure_of(pairs)


def without_rounding(projection: sp.csr_array) -> sp.csr_array:
    """Return the projection without its negligible weights."""
    cleaned = projection.copy()
    cleaned.data[cleaned.data < _LEAST_WEIGHT] = 0
    cleaned.eliminate_zeros()
    return cleaned
