"""A neighbour graph of areas."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
import shapely
from numpy.typing import NDArray
from scipy.sparse import csgraph

from lma_engine.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Graph:
    size: int
    edges: Ints  # (edges, 2), each once, with the lower index first

    @classmethod
    def from_links(cls, size: int, links: Ints) -> "Graph":
        """Make every link mutual, and drop repeats and links from an area to itself."""
        pairs = np.sort(np.asarray(links, np.int64).reshape(-1, 2), axis=1)
        return cls(size, np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0))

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
    def islands(self) -> Ints:
        return np.flatnonzero(self.laplacian.diagonal() == 0)

    def layout(self) -> Floats:
        """Return positions at which to draw a graph that has no geometry: pivot MDS of its path lengths."""
        pivots = np.unique(np.linspace(0, self.size - 1, 40).astype(int))
        steps = csgraph.shortest_path(abs(self.laplacian) > 0, unweighted=True, indices=pivots).T
        squares = np.where(np.isinf(steps), steps[np.isfinite(steps)].max() + 1, steps) ** 2
        centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
        left, sizes, _ = np.linalg.svd(centred, full_matrices=False)
        positions = left[:, :2] * np.sqrt(sizes[:2])
        # Areas with the same neighbours would otherwise hide one another.
        return positions + np.random.default_rng(0).normal(0, 0.004 * np.ptp(positions) + 1e-9, positions.shape)


def contiguity(shapes: NDArray[np.object_], rule: str) -> Graph:
    """Link polygons that share a point ("queen") or a stretch of border ("rook")."""
    first, second = shapely.STRtree(shapes).query(shapes, predicate="intersects")
    links = np.column_stack([first, second])[first < second]
    if rule == "rook":
        links = links[shapely.length(shapely.intersection(shapes[links[:, 0]], shapes[links[:, 1]])) > 0]
    return Graph.from_links(len(shapes), links)
