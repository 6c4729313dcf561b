"""The positive eigenvalues of a graph Laplacian, which define the field's sd."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

from lma_engine.arrays import Floats
from lma_engine.space.graph import Graph

LARGEST_EXACT = 1500
_LOWEST, _PROBES, _STEPS = 40, 24, 60


def positive_spectrum(graph: Graph) -> tuple[Floats, Floats]:
    """Return eigenvalues μ and counts c such that Σ c f(μ) is the sum of f over the positive spectrum."""
    parts = [component_spectrum(graph.laplacian[nodes][:, nodes]) for nodes in graph.members if len(nodes) > 1]
    return np.concatenate([[], *(part[0] for part in parts)]), np.concatenate([[], *(part[1] for part in parts)])


def component_spectrum(laplacian: sp.csr_array) -> tuple[Floats, Floats]:
    size = laplacian.shape[0]
    if size <= LARGEST_EXACT:
        return scipy.linalg.eigvalsh(laplacian.toarray())[1:], np.ones(size - 1)
    # The lowest eigenvalues carry most of the variance and are found exactly. The rest are estimated by
    # Lanczos quadrature, from seeded probes with the lowest eigenvectors projected out.
    rng = np.random.default_rng(0)
    lowest, vectors = eigsh(sp.csc_array(laplacian), k=_LOWEST, sigma=-1 / size, v0=rng.standard_normal(size))
    current, previous = np.sign(rng.standard_normal((size, _PROBES))), np.zeros((size, _PROBES))
    diagonal, lengths = np.zeros((_STEPS, _PROBES)), np.zeros((_STEPS, _PROBES))
    for step in range(_STEPS):
        current -= vectors @ (vectors.T @ current)
        lengths[step] = np.linalg.norm(current, axis=0)
        current /= lengths[step]
        image = laplacian @ current
        diagonal[step] = np.sum(current * image, axis=0)
        current, previous = image - diagonal[step] * current - lengths[step] * previous, current
    rules = [scipy.linalg.eigh_tridiagonal(diagonal[:, probe], lengths[1:, probe]) for probe in range(_PROBES)]
    nodes = np.concatenate([np.maximum(rule[0], lowest.max()) for rule in rules])
    counts = np.concatenate([rule[1][0] ** 2 for rule in rules]) * (size - _LOWEST) / _PROBES
    return np.r_[np.sort(lowest)[1:], nodes], np.r_[np.ones(_LOWEST - 1), counts]
