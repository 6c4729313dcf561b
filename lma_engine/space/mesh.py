"""A triangular mesh, and the location of points in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
import shapely

from lma_engine.arrays import Bools, Floats, Ints

MOST_NODES = 200_000
# A point on the mesh's edge may fall this far outside, as a share of a triangle, through rounding in a file.
_EDGE_TOLERANCE = 1e-5
_ROUNDING = 2e-9  # or this far, as a share of the diagonal: the mesher rounds, and a triangle can be that thin
_POINTS_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class Mesh:
    vertices: Floats  # (nodes, 2)
    triangles: Ints  # (triangles, 3)

    @cached_property
    def signed_areas(self) -> Floats:
        a, b, c = self.vertices[self.triangles].transpose(1, 0, 2)
        return _cross(b - a, c - a) / 2

    @cached_property
    def edges(self) -> Ints:
        return self._edges_and_uses[0]

    @cached_property
    def outline_edges(self) -> Ints:
        """The edges with a triangle on one side only: those of the boundary and of any holes."""
        return self.edges[self._edges_and_uses[1] == 1]

    @cached_property
    def _edges_and_uses(self) -> tuple[Ints, Ints]:
        pairs = np.sort(self.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
        keys, uses = np.unique(pairs[:, 0] * len(self.vertices) + pairs[:, 1], return_counts=True)
        return np.column_stack(np.divmod(keys, len(self.vertices))), uses

    def folded_edges(self) -> Ints:
        """Return the edges that have two triangles on the same side."""
        anticlockwise = np.where(self.signed_areas[:, None] > 0, self.triangles, self.triangles[:, ::-1])
        pairs = anticlockwise[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        keys, uses = np.unique(pairs[:, 0] * len(self.vertices) + pairs[:, 1], return_counts=True)
        return np.column_stack(np.divmod(keys[uses > 1], len(self.vertices)))

    @property
    def diagonal(self) -> float:
        return diagonal_of(self.vertices)

    def typical_edge(self, nodes: Ints) -> float:
        """Return the median length of the edges at these nodes."""
        ends = self.vertices[self.edges[np.isin(self.edges, nodes).any(axis=1)]]
        return float(np.median(np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)))

    def smallest_angles(self) -> Floats:
        """Return each triangle's smallest angle, in degrees."""
        corners = self.vertices[self.triangles]
        sides = np.sort(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2), axis=1)
        sines = 2 * np.abs(self.signed_areas) / (sides[:, 1] * sides[:, 2])
        return np.degrees(np.arcsin(np.minimum(sines, 1)))

    def without_unused_nodes(self) -> "Mesh":
        used, renumbered = np.unique(self.triangles, return_inverse=True)
        return Mesh(self.vertices[used], renumbered.reshape(-1, 3).astype(np.int64))

    def locate(self, points: Floats) -> tuple[sp.csr_array, Bools]:
        """Return the barycentric projection A, and which points lie inside. The others have empty rows."""
        corners = self.vertices[self.triangles]
        low, high = corners.min(axis=1), corners.max(axis=1)
        slack = _ROUNDING * self.diagonal
        margin = _EDGE_TOLERANCE * (high - low).max(axis=1, keepdims=True) + slack
        opposite = np.linalg.norm(np.roll(corners, -1, axis=1) - np.roll(corners, -2, axis=1), axis=2)
        tolerances = np.maximum(_EDGE_TOLERANCE, slack * opposite / np.abs(2 * self.signed_areas[:, None]))
        tree = shapely.STRtree(shapely.box(*(low - margin).T, *(high + margin).T))
        home, weights = np.zeros(len(points), np.int64), np.zeros((len(points), 3))
        for start in range(0, len(points), _POINTS_AT_ONCE):
            batch = start + np.flatnonzero(np.isfinite(points[start : start + _POINTS_AT_ONCE]).all(axis=1))
            point, triangle = tree.query(shapely.points(points[batch]))
            point = batch[point]
            spokes = corners[triangle] - points[point, None]
            shares = _cross(np.roll(spokes, -1, axis=1), np.roll(spokes, -2, axis=1))
            shares /= 2 * self.signed_areas[triangle, None]
            depth = shares.min(axis=1)
            deepest_first = np.lexsort((-depth, point))
            deepest_first = deepest_first[(shares >= -tolerances[triangle]).all(axis=1)[deepest_first]]
            best = deepest_first[np.unique(point[deepest_first], return_index=True)[1]]
            home[point[best]] = triangle[best]
            weights[point[best]] = np.where(shares[best] > 1e-12, shares[best], 0.0)
        inside = weights.any(axis=1)
        weights[inside] /= weights[inside].sum(axis=1, keepdims=True)
        entries = (np.repeat(np.arange(len(points)), 3), self.triangles[home].ravel())
        projection = sp.csr_array((weights.ravel(), entries), shape=(len(points), len(self.vertices)))
        projection.eliminate_zeros()
        return projection, inside


def diagonal_of(places: Floats) -> float:
    """Return the diagonal of their bounding box."""
    return float(np.hypot(*np.ptp(places, axis=0)))


def distinct_places(places: Floats) -> tuple[Floats, Ints]:
    """Return the distinct places in order, and the position of each given one among them."""
    # As complex numbers they sort in the same order as rows do, and several times as fast.
    distinct, position = np.unique(places[:, 0] + 1j * places[:, 1], return_inverse=True)
    return np.column_stack([distinct.real, distinct.imag]), position


def _cross(first: Floats, second: Floats) -> Floats:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
