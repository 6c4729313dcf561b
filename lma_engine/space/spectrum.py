"""The positive eigenvalues of a graph Laplacian, which define the field's sd."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

from lma_engine.arrays import Floats
from lma_engine.compiled import Record, compiled
from lma_engine.space.graph import Graph
from lma_engine.space.operator import Spectrum

LARGEST_EXACT = 1500
_LOWEST = 40
_PROBES = 24
_STEPS = 60


class Variance(Record):
    """A `Spectrum`, for compiled code."""

    eigenvalues: Floats
    weights: Floats
    power: int

    def __init__(self, spectrum: Spectrum) -> None:
        super().__init__(eigenvalues=spectrum.eigenvalues, weights=spectrum.weights, power=spectrum.power)


@compiled
def variance_at(variance: Variance, kappa_squared: float) -> float:
    """Return the field's variance for each unit of ξ²."""
    power, total = variance.power, 0.0
    for i in range(len(variance.eigenvalues)):
        inverse = 1 / (kappa_squared + variance.eigenvalues[i])
        # A power by squaring, with no inner loop, so that this one vectorises.
        low_bits = (inverse if power & 1 else 1.0) * (inverse * inverse if power & 2 else 1.0)
        total += variance.weights[i] * low_bits * ((inverse * inverse) ** 2 if power & 4 else 1.0)
    return total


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
    current = np.sign(rng.standard_normal((size, _PROBES)))
    previous = np.zeros((size, _PROBES))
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
