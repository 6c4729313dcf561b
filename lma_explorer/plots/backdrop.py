"""A geography, prepared once for drawing."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
import shapely

from lma_engine.arrays import Bools, Floats, Ints
from lma_engine.data.areas import Areas
from lma_engine.geography import Geography
from lma_engine.space.mesh import Mesh

_PIXELS = 360  # along the longer side
MOST_SITES = 20_000


class Backdrop:
    def __init__(self, geography: Geography) -> None:
        self.geography, places = geography, geography.places
        self.nodes = geography.positions
        self.mesh = geography.space if isinstance(geography.space, Mesh) else None
        self.shapes = places.shapes if isinstance(places, Areas) else None
        self.labels = places.labels if isinstance(places, Areas) else []
        self.row_points = geography.projection @ self.nodes
        located = np.flatnonzero(places.located)
        self.drawn_rows: Ints = located[:: len(located) // MOST_SITES + 1]
        if self.mesh:
            # A field is shown near the data only: in the mesh's margin it is the prior and little else.
            points = self.row_points[self.drawn_rows]
            self.region = shapely.multipoints(points).convex_hull.buffer(0.035 * np.hypot(*np.ptp(points, axis=0)))
            self.bounds = np.array(self.region.bounds)
        else:
            self.bounds = self.whole_bounds

    @property
    def whole_bounds(self) -> Floats:
        if self.shapes is not None:
            return shapely.total_bounds(self.shapes)
        return np.r_[self.nodes.min(axis=0), self.nodes.max(axis=0)]

    @cached_property
    def shown_nodes(self) -> Bools:
        return shapely.intersects_xy(self.region, *self.nodes.T) if self.mesh else np.ones(len(self.nodes), bool)

    @cached_property
    def linked_nodes(self) -> Bools:
        return np.isin(np.arange(len(self.nodes)), self.geography.space.edges)

    @cached_property
    def patches(self) -> tuple[Ints, list[Floats], list[Floats]]:
        """The areas that have shapes, and their outlines. The largest come first, so enclaves lie on top."""
        shapes = shapely.simplify(self.shapes, np.ptp(self.bounds.reshape(2, 2), axis=0).max() / 3000)
        areas = np.flatnonzero(shapely.area(shapes) > 0)
        areas = areas[np.argsort(-shapely.area(shapely.envelope(shapes[areas])))]
        gap, outlines = np.full((1, 2), np.nan), []
        for shape in shapes[areas]:
            rings = [shapely.get_coordinates(ring) for ring in shapely.get_exterior_ring(shapely.get_parts(shape))]
            outlines.append(np.vstack([piece for ring in rings for piece in (gap, ring)][1:]))
        return areas, [outline[:, 0].copy() for outline in outlines], [outline[:, 1].copy() for outline in outlines]

    def image(self, values: Floats) -> np.ndarray:
        """Return values at a mesh's nodes as pixels, with NaN away from the data."""
        projection, visible = self._pixels
        pixels = np.full(visible.shape, np.nan, np.float32)
        pixels[visible] = projection @ values
        return pixels

    @cached_property
    def _pixels(self) -> tuple[sp.csr_array, Bools]:
        assert self.mesh is not None
        low, high = self.bounds.reshape(2, 2)
        counts = np.ceil(_PIXELS * (high - low) / (high - low).max()).astype(int)
        x, y = np.meshgrid(*(a + (b - a) * (np.arange(n) + 0.5) / n for a, b, n in zip(low, high, counts, strict=True)))
        visible = shapely.intersects_xy(self.region, x, y)
        projection, inside = self.mesh.locate(np.column_stack([x[visible], y[visible]]))
        visible[visible.copy()] = inside
        return projection[np.flatnonzero(inside)], visible
