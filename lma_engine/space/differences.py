"""Difference operators on a graph: CAR, SAR and trend filtering."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from lma_engine.linalg.ordering import minimum_degree_order
from lma_engine.space.graph import Graph
from lma_engine.space.operator import Operator, Polynomial, Spectrum, at_each_node, elliptic_polynomial, product
from lma_engine.space.spectrum import positive_spectrum


def graph_operator(graph: Graph, order: int) -> Operator:
    """Return K = L^((k+1)/2) for odd order k, and K = D L^(k/2) for even."""
    ones, identity = np.ones(graph.size), sp.csr_array(sp.eye_array(graph.size))
    polynomial: Polynomial = (identity,)
    for _ in range((order + 1) // 2):
        polynomial = product(polynomial, elliptic_polynomial(ones, graph.laplacian))
    eigenvalues, counts = positive_spectrum(graph)
    # The variance is taken about the map's mean, which removes one of the zero eigenvalues.
    if graph.components > 1:
        eigenvalues, counts = np.r_[0.0, eigenvalues], np.r_[graph.components - 1, counts]
    return Operator(
        polynomial=polynomial,
        weights=ones,
        mass=ones,
        stiffness=graph.laplacian,
        power=order + 1,
        basis=identity,
        spectrum=Spectrum(eigenvalues, counts / graph.size, order + 1),
        spike_nodes=at_each_node(graph.size),
        root_order=None if order % 2 else minimum_degree_order(graph.laplacian),
    )


def intrinsic_operator(graph: Graph, order: int) -> Operator:
    """Return the operator at κ = 0, on a basis of the fields that sum to zero in each linked component."""
    identity, islands = sp.csr_array(sp.eye_array(graph.size)), graph.islands
    linked = np.setdiff1d(np.arange(graph.size), islands)
    differences, spike_nodes = (
        (identity[linked], at_each_node(graph.size)[linked]) if order % 2 else (graph.incidence, graph.edges)
    )
    for _ in range((order + 1) // 2):
        differences = differences @ graph.laplacian
    basis = _sum_to_zero_basis(graph)
    rows = sp.csr_array(sp.vstack([differences, identity[islands]]) @ basis)
    eigenvalues, counts = positive_spectrum(graph)
    return Operator(
        polynomial=(rows,),
        weights=np.ones(rows.shape[0]),
        mass=np.zeros(0),
        stiffness=sp.csr_array((0, 0)),
        power=0,
        basis=basis,
        spectrum=Spectrum(np.r_[1.0, eigenvalues], np.r_[len(islands), counts] / graph.size, order + 1),
        spike_nodes=np.vstack([spike_nodes, at_each_node(graph.size)[islands]]),
    )


def _sum_to_zero_basis(graph: Graph) -> sp.csr_array:
    """Return a column e_i − e_j for each edge of a spanning forest, and e_i for each island.

    The constraint then costs no dense row, and the sampler need not know of it.
    """
    # A breadth-first tree is shallow, which keeps the basis well conditioned.
    roots = np.unique(graph.component_of, return_index=True)[1]
    links = abs(graph.laplacian) > 0
    parent = csgraph.dijkstra(links, indices=roots, unweighted=True, min_only=True, return_predecessors=True)[1]
    children = np.flatnonzero(parent >= 0)
    forest = Graph.from_links(graph.size, np.column_stack([children, parent[children]]))
    return sp.csr_array(sp.vstack([forest.incidence, sp.csr_array(sp.eye_array(graph.size))[graph.islands]]).T)
