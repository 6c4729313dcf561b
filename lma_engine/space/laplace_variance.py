"""The actual variance of an intrinsic LMA, whose density is exp(−|Kw|₁/λ).

Were the rows of Kw independent, it would have the covariance of the GRF with ξ² = 2λ². They are tied to each other,
so it has only a share of that, which depends on the graph and the order alone.
"""

import math
from functools import lru_cache

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from lma_engine.arrays import Floats
from lma_engine.space.graph import Graph
from lma_engine.space.spectrum import component_spectrum

_BURN_IN = 12
# A large graph averages over its own links, so it needs fewer iterations.
_LINKS_TO_AVERAGE = 300_000
_FEWEST_ITERATIONS = 12
_MOST_ITERATIONS = 1500
_DRAWS_PER_ITERATION = 8


@lru_cache(maxsize=8)
def laplace_variance_ratio(graph: Graph, order: int) -> float:
    """Return the intrinsic LMA's mean variance over that of the intrinsic GRF with ξ² = 2λ²."""
    if not len(graph.edges):
        return 1.0
    laplace, gaussian = _odd_order_variances(graph, order) if order % 2 else _even_order_variances(graph, order)
    islands = len(graph.islands)  # each has a noise of its own, which nothing ties
    return (laplace + islands) / (gaussian + islands)


def _odd_order_variances(graph: Graph, order: int) -> tuple[float, float]:
    """Return the LMA's and the GRF's total variance over the linked areas, at ξ² = 2λ² = 1.

    The n noises of a component are tied only by their sum of zero. The Laplace law's characteristic function then
    gives each (2n − 1)/(2n + 2) of the variance that it has in the GRF.
    """
    laplace = gaussian = 0.0
    for nodes in graph.members:
        if (n := len(nodes)) > 1:
            eigenvalues, counts = component_spectrum(graph.laplacian[nodes][:, nodes])
            variance = float(counts @ eigenvalues ** -(order + 1.0))
            gaussian += variance
            laplace += variance * (2 * n - 1) / (2 * n + 2)
    return laplace, gaussian


def _even_order_variances(graph: Graph, order: int) -> tuple[float, float]:
    """Estimate the same totals by the seeded Gibbs sampler of Park and Casella (2008): there is no closed form.

    L^(order/2) w has the law of order 0, which is sampled since it is far better conditioned. Each draw is paired with
    the GRF's from the same normals, which removes most of the ratio's Monte Carlo error.
    """
    links = len(graph.edges)
    iterations = int(np.clip(_LINKS_TO_AVERAGE // links, _FEWEST_ITERATIONS, _MOST_ITERATIONS))
    rng = np.random.default_rng(0)
    variances = np.ones(links)
    plain = _WeightedLaplacian(graph, variances)

    def total_square(fields: Floats) -> float:
        for _ in range(order // 2):
            fields = plain.solve(fields)
        return float(np.sum(fields**2)) / (iterations * _DRAWS_PER_ITERATION)

    laplace = gaussian = 0.0
    for iteration in range(_BURN_IN + iterations):
        normals = rng.standard_normal((links, _DRAWS_PER_ITERATION))
        fields = _WeightedLaplacian(graph, variances).draw(normals)
        differences = np.maximum(np.abs(graph.incidence @ fields[:, 0]), 1e-8)
        variances = 1 / rng.wald(math.sqrt(2) / differences, 2.0)
        if iteration >= _BURN_IN:
            laplace += total_square(fields)
            gaussian += total_square(plain.draw(normals))
    return laplace, gaussian


class _WeightedLaplacian:
    """D'V⁻¹D, for the incidence matrix D, on the fields that sum to zero in each component."""

    def __init__(self, graph: Graph, variances: Floats) -> None:
        self._component_of = graph.component_of
        self._root = sp.csr_array(sp.diags_array(variances**-0.5) @ graph.incidence)
        # Anchoring one area of each component changes a solution only by a constant there.
        anchors = np.zeros(graph.size)
        anchors[np.unique(graph.component_of, return_index=True)[1]] = 1
        anchored = sp.csc_array(self._root.T @ self._root + sp.diags_array(anchors))
        self._factor = splu(anchored, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def solve(self, right_sides: Floats) -> Floats:
        solutions = self._factor.solve(right_sides)
        sums = np.column_stack([np.bincount(self._component_of, column) for column in solutions.T])
        return solutions - (sums / np.bincount(self._component_of)[:, None])[self._component_of]

    def draw(self, normals: Floats) -> Floats:
        """Return fields whose precision this is, from a standard normal for each link."""
        return self.solve(self._root.T @ normals)
