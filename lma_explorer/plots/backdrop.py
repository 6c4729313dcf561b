"""A geography, prepared once for drawing."""

import functools
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import shapely

from lma_engine.arrays import Bools, Floats, Ints
from lma_engine.data.places.areas import Areas
from lma_engine.preparation.geography import Geography
from lma_engine.space.mesh import Mesh
from lma_explorer.plots.raster import Raster, rasterise
from lma_explorer.plots.screen import screen_for

_PIXELS = 440  # along the longer side
MOST_SITES = 20_000


class Patches(NamedTuple):
    areas: Ints  # those that have shapes. The largest come first, so that enclaves lie on top
    xs: list[Floats]
    ys: list[Floats]


class Places(NamedTuple):
    """Rows pooled by site or by area."""

    points: Floats
    values: Floats  # NaN for an area with no row
    labels: list[str]


class Backdrop:
    """Every coordinate here is the screen's."""

    def __init__(self, geography: Geography) -> None:
        self.geography, places = geography, geography.places
        self.mesh = geography.space if isinstance(geography.space, Mesh) else None
        self.has_shapes = isinstance(places, Areas) and places.shapes is not None
        self.labels = places.labels if isinstance(places, Areas) else []
        self.screen = screen_for(places.plane, geography.positions)
        self.nodes = self.screen.from_plane(geography.positions)
        self._raster: Raster | None = None

    @cached_property
    def row_points(self) -> Floats:
        return self.screen.from_plane(self.geography.projection @ self.geography.positions)

    @cached_property
    def sites(self) -> Floats:
        located = np.flatnonzero(self.geography.places.located)
        return np.unique(self.row_points[located[:: len(located) // MOST_SITES + 1]], axis=0)

    @cached_property
    def shapes(self) -> Any:
        return self.screen.shapes(self.geography.places.shapes) if isinstance(self.geography.places, Areas) else None

    @cached_property
    def region(self) -> shapely.Geometry:
        return self.screen.shapes(region_shown(self.geography))

    @cached_property
    def bounds(self) -> Floats:
        return np.array(self.region.bounds) if self.mesh else self.whole_bounds

    @cached_property
    def whole_bounds(self) -> Floats:
        if self.has_shapes:
            return shapely.total_bounds(self.shapes)
        return np.r_[np.nanmin(self.nodes, axis=0), np.nanmax(self.nodes, axis=0)]

    @cached_property
    def scaled_nodes(self) -> Bools:
        """The nodes that set a colour scale. An island can be so uncertain that it would take all of it."""
        if self.mesh:
            shown = shapely.intersects_xy(self.region, *self.nodes.T)
            shown[self.geography.projection.indices] = True
            return shown
        return np.isin(np.arange(len(self.nodes)), self.geography.space.edges)

    @cached_property
    def between_nodes(self) -> sp.csr_array:
        """The projection to a few places all over a mesh's region, which help to set a colour scale."""
        assert self.mesh is not None
        projection = rasterise(self.nodes, self.mesh.triangles, self.region, self.bounds, _PIXELS // 10).projection
        return projection[np.diff(projection.indptr) > 0]

    @cached_property
    def patches(self) -> Patches:
        tolerance = np.ptp(self.bounds.reshape(2, 2), axis=0).max() / 4000
        shapes = shapely.simplify(self.shapes, tolerance)
        areas = np.flatnonzero(shapely.area(shapes) > 0)
        areas = areas[np.argsort(-shapely.area(shapely.envelope(shapes[areas])))]
        parts, area_of_part = shapely.get_parts(shapes[areas], return_index=True)
        corners, part = shapely.get_coordinates(shapely.get_exterior_ring(parts), return_index=True)
        # A gap of NaN parts one ring from the next.
        starts = np.flatnonzero(np.diff(part)) + 1
        corners = np.insert(corners, starts, np.nan, axis=0)
        cuts = (starts + np.arange(len(starts)))[np.diff(area_of_part[part])[starts - 1] > 0]
        xs, ys = ([piece[i > 0 :].copy() for i, piece in enumerate(np.split(axis, cuts))] for axis in corners.T)
        return Patches(areas, xs, ys)

    def prepared(self) -> "Backdrop":
        """Do the slow part now, which a view has another thread do."""
        _ = self.sites if self.mesh else self.patches if self.has_shapes else None
        return self

    def raster(self, view: Floats | None = None) -> Raster:
        """Return the pixels of the part of the region that is in view."""
        assert self.mesh is not None
        bounds, raster = self.bounds, self._raster
        if view is not None:
            seen = np.r_[np.maximum(view[:2], bounds[:2]), np.minimum(view[2:], bounds[2:])]
            bounds = seen if (seen[2:] > seen[:2]).all() else bounds
        if raster is None or not np.array_equal(raster.bounds, bounds):
            self._raster = raster = rasterise(self.nodes, self.mesh.triangles, self.region, bounds, _PIXELS)
        return raster

    def pooled(self, rows: Ints, amounts: Floats, sizes: Floats | None = None) -> Places:
        """Return each area's or site's total amount, over its total size if that is given."""
        if self.mesh:
            points, first, place = np.unique(self.row_points[rows], axis=0, return_index=True, return_inverse=True)
        else:
            points, place = self.nodes, self.geography.projection[rows].indices
        counts = np.bincount(place, minlength=len(points))
        divisor = 1 if sizes is None else np.bincount(place, sizes, len(points))
        values = np.bincount(place, amounts, len(points)) / np.where(counts > 0, divisor, np.nan)
        if not self.mesh:
            return Places(points, values, self.labels)
        # The most extreme values are drawn last.
        order = np.argsort(np.abs(values - np.median(values)))[:: -(len(values) // MOST_SITES + 1)][::-1]
        labels = [f"Row {rows[first[i]] + 1}" if counts[i] == 1 else f"{counts[i]} rows" for i in order]
        return Places(points[order], values[order], labels)


def region_shown(geography: Geography) -> shapely.Geometry:
    """Return where a mesh's field is worth showing, on the plane: in the margin it is the prior and little else."""
    if geography.region is not None:
        return geography.region
    points = (geography.projection @ geography.positions)[geography.places.located]
    return shapely.multipoints(points).convex_hull.buffer(0.035 * np.hypot(*np.ptp(points, axis=0)))


@functools.lru_cache(maxsize=8)
def backdrop_of(geography: Geography) -> Backdrop:
    return Backdrop(geography).prepared()
