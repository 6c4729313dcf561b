"""The model in dense textbook form. It shares no arithmetic with the engine.

κ can be an array, whose axes then lead those of the result.
"""

import math

import numpy as np
from numpy.linalg import inv, matrix_power
from scipy.linalg import null_space
from scipy.sparse.csgraph import connected_components


def finite_elements(mesh):
    """Return the lumped masses and the stiffness, from the coefficients of each triangle's hat functions."""
    nodes = len(mesh.vertices)
    mass, stiffness = np.zeros(nodes), np.zeros((nodes, nodes))
    for triangle in mesh.triangles:
        corners = np.column_stack([np.ones(3), mesh.vertices[triangle]])
        area, slopes = abs(np.linalg.det(corners)) / 2, inv(corners)[1:]
        mass[triangle] += area / 3
        stiffness[np.ix_(triangle, triangle)] += area * slopes.T @ slopes
    return mass, stiffness


class MeshField:
    noise_factor = 1.0

    def __init__(self, mesh, alpha):
        self.alpha, (self.weights, self.stiffness) = alpha, finite_elements(mesh)
        self.basis = np.eye(len(self.weights))

    def operator(self, kappa):
        """Return K. For odd α it is a dense root of the precision, which serves a GRF."""
        elliptic = np.multiply.outer(kappa**2, np.diag(self.weights)) + self.stiffness
        smoothing = elliptic / self.weights[:, None]
        if self.alpha % 2 == 0:
            return elliptic @ matrix_power(smoothing, self.alpha // 2 - 1)
        return (
            np.sqrt(self.weights)[:, None] * np.linalg.cholesky(elliptic).mT @ matrix_power(smoothing, self.alpha // 2)
        )

    def range_times_kappa(self):
        return math.sqrt(8 * max(self.alpha - 1, 1))

    def sd_per_xi(self, kappa):
        if self.alpha == 1:
            return (4 * math.pi) ** -0.5
        nu = self.alpha - 1
        return np.sqrt(math.gamma(nu) / (math.gamma(self.alpha) * 4 * math.pi * kappa ** (2 * nu)))


class GraphField:
    noise_factor = 2.0

    def __init__(self, graph, order, root_order=None):
        self.graph = graph
        adjacency = np.zeros((graph.size, graph.size))
        adjacency[tuple(graph.edges.T)] = 1
        adjacency += adjacency.T
        self.laplacian = np.diag(adjacency.sum(axis=1)) - adjacency
        self.order, self.root_order = order, root_order
        self.weights, self.basis = np.ones(graph.size), np.eye(graph.size)

    def elliptic(self, kappa):
        return np.multiply.outer(kappa**2, self.basis) + self.laplacian

    def operator(self, kappa):
        elliptic = self.elliptic(kappa)
        if self.order % 2:
            return matrix_power(elliptic, (self.order + 1) // 2)
        permutation = self.basis[self.root_order]
        root = permutation.T @ np.linalg.cholesky(permutation @ elliptic @ permutation.T).mT @ permutation
        return root @ matrix_power(elliptic, self.order // 2)

    def sd_per_xi(self, kappa):
        covariance = matrix_power(inv(self.elliptic(kappa)), self.order + 1)
        return np.sqrt((np.linalg.trace(covariance) - kappa ** (-2 * (self.order + 1))) / self.graph.size)


class IntrinsicField(GraphField):
    """w = basis · u, with an orthonormal basis of the fields that sum to zero in each linked component."""

    def __init__(self, graph, order):
        super().__init__(graph, order)
        identity, self.islands = np.eye(graph.size), self.laplacian.diagonal() == 0
        labels = connected_components(self.laplacian != 0)[1]
        self.basis = null_space(np.array([labels == label for label in set(labels[~self.islands])], float))
        first = identity[~self.islands] if order % 2 else identity[graph.edges[:, 0]] - identity[graph.edges[:, 1]]
        self.rows = np.vstack([first @ matrix_power(self.laplacian, (order + 1) // 2), identity[self.islands]])
        self.weights = np.ones(len(self.rows))

    def operator(self, kappa):
        return self.rows

    def sd_per_xi(self, kappa):
        eigenvalues = np.linalg.eigvalsh(self.laplacian)
        total = np.sum(eigenvalues[eigenvalues > 1e-9] ** -(self.order + 1.0)) + self.islands.sum()
        return math.sqrt(total / len(eigenvalues))


def covariance(field, kappa, variances):
    """Return the covariance of w given the variances of its noise."""
    rows = field.operator(kappa) @ field.basis
    return field.basis @ inv(rows.mT @ (rows / variances[..., None])) @ field.basis.T
