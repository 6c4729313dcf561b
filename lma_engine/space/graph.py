"""A neighbour graph of areas."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from lma_engine.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Graph:
    size: int
    edges: Ints  # (edges, 2), each once, with the lower index first

    @classmethod
    def from_links(cls, size: int, links: Ints) -> "Graph":
        """Make every link mutual, and drop repeats and links from an area to itself."""
        pairs = np.sort(np.asarray(links, np.int64).reshape(-1, 2), axis=1)
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
        return cls(size, np.column_stack(np.divmod(np.unique(pairs[:, 0] * size + pairs[:, 1]), size)))

    @cached_property
    def incidence(self) -> sp.csr_array:
        count = len(self.edges)
        entries = (np.repeat(np.arange(count), 2), self.edges.ravel())
        return sp.csr_array((np.tile([1.0, -1.0], count), entries), shape=(count, self.size))

    @cached_property
    def laplacian(self) -> sp.csr_array:
        return sp.csr_array(self.incidence.T @ self.incidence)

    @cached_property
    def component_of(self) -> Ints:
        return csgraph.connected_components(self.laplacian, directed=False)[1]

    @property
    def components(self) -> int:
        return int(self.component_of.max()) + 1

    @property
    def members(self) -> list[Ints]:
        """The areas of each component."""
        order = np.argsort(self.component_of, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.component_of))[:-1])

    @property
    def islands(self) -> Ints:
        return np.flatnonzero(self.laplacian.diagonal() == 0)

    def layout(self) -> Floats:
        """Return positions at which to draw a graph that has no geometry, with its components in rows, by size."""
        positions = np.zeros((self.size, 2))
        corner = np.zeros(2)
        height = 0.0
        for nodes in sorted(self.members, key=len, reverse=True):
            part = _scaled_paths(self.laplacian[nodes][:, nodes]) if len(nodes) > 1 else np.zeros((1, 2))
            positions[nodes] = part - part.min(axis=0) + corner
            corner[0], height = positions[nodes, 0].max() + 1, max(height, np.ptp(part[:, 1]))
            if corner[0] > 0.8 * math.sqrt(self.size):
                corner, height = np.array([0, corner[1] + height + 1]), 0.0
        return positions


def _scaled_paths(laplacian: sp.csr_array) -> Floats:
    """Return a connected graph's pivot MDS, with each axis stretched to give every area about the same room."""
    size = laplacian.shape[0]
    pivots = np.unique(np.linspace(0, size - 1, 40).astype(int))
    squares = csgraph.shortest_path(abs(laplacian) > 0, unweighted=True, indices=pivots).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes = np.linalg.svd(centred, full_matrices=False)[0][:, :2]
    spread = (axes * size**0.5 + 3.5 * (np.argsort(np.argsort(axes, axis=0), axis=0) / size - 0.5)) * size**0.5 / 7
    # Areas with the same neighbours would otherwise hide one another.
    return spread + np.random.default_rng(0).normal(0, 0.1, spread.shape)


def nearest_neighbours(centres: Floats, count: int) -> Graph:
    """Link each area to its nearest few. Links are mutual, so an area can end with more."""
    nearest = KDTree(centres).query(centres, np.arange(min(count + 1, len(centres))) + 1)[1]
    return Graph.from_links(len(centres), np.column_stack([np.indices(nearest.shape)[0].ravel(), nearest.ravel()]))
