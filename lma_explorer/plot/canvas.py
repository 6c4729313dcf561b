"""The coordinates in which a map's elements are made: those of GeoViews on screen, and the model's plane in print."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import holoviews as hv
import numpy as np
import shapely

from lma_engine.arrays import Floats
from lma_engine.data.places.plane import PLANAR, Plane
from lma_engine.preparation.geography import Geography
from lma_explorer.plot.styling import styled
from lma_explorer.plots.backdrop import Backdrop, backdrop_of, region_shown

_FINEST_DETAIL = 1 / 6000  # of the map's longer side


@dataclass(frozen=True, eq=False)
class Canvas:
    backdrop: Backdrop
    from_plane: Callable[[Floats], Floats]
    crs: Any = None  # Cartopy's. With one, the elements are those of GeoViews.

    @classmethod
    def on_the_plane(cls, geography: Geography) -> "Canvas":
        """These are the data's own coordinates, or else metres where those are longitude and latitude."""
        return cls(backdrop_of(geography), lambda points: points * geography.places.plane.unit)

    @classmethod
    def on_the_earth(cls, geography: Geography) -> "Canvas":
        """Use Web Mercator where it suits, since tiles need it. Data that are tied to no place stay on the plane."""
        backdrop = backdrop_of(geography)
        plane = geography.places.plane
        to_degrees = degrees_of(plane)
        if to_degrees is None:
            return cls.on_the_plane(geography)
        import cartopy.crs
        import geoviews.plotting.bokeh
        import geoviews.plotting.mpl  # noqa: F401 (these register the plots)

        if backdrop.screen.has_base_map:
            return cls(backdrop, backdrop.screen.from_plane, cartopy.crs.GOOGLE_MERCATOR)
        middle = np.nanmean(geography.positions, axis=0, keepdims=True)
        crs = cartopy.crs.AzimuthalEquidistant(*to_degrees(middle)[0])
        degrees = cartopy.crs.Geodetic()
        return cls(backdrop, lambda points: crs.transform_points(degrees, *to_degrees(points).T)[:, :2], crs)

    def element(self, kind: str, data: Any, vdims: list[Any] | None = None, **options: Any) -> Any:
        if self.crs is None:
            return getattr(hv, kind)(data, vdims=vdims, **options)
        import geoviews

        # HoloViews links axes that have the same label, and these are not in the units of a plain x and y.
        names = ["x0", "y0", "x1", "y1"] if kind == "Segments" else ["x", "y"]
        kdims = [hv.Dimension(name, label=f"Projected {name}") for name in names]
        element = getattr(geoviews, kind)(data, kdims=kdims, vdims=vdims, crs=self.crs, **options)
        return styled(element, {"show_bounds": False}, projection=self.crs)

    def from_screen(self, points: Floats) -> Floats:
        return self.from_plane(self.backdrop.screen.to_plane(points)) if len(points) else points

    @cached_property
    def nodes(self) -> Floats:
        return self.from_plane(self.backdrop.geography.positions)

    @cached_property
    def shapes(self) -> Any:
        """Each area's, without the detail that no page could show."""
        shapes = shapely.transform(self.backdrop.geography.places.shapes, self.from_plane)  # type: ignore[union-attr]
        extent = np.ptp(shapely.total_bounds(shapes).reshape(2, 2), axis=0).max()
        return shapely.simplify(shapes, _FINEST_DETAIL * extent)

    @cached_property
    def region(self) -> shapely.Geometry:
        """Where a mesh's field is shown."""
        return shapely.transform(region_shown(self.backdrop.geography), self.from_plane)

    def ground(self, whole_mesh: bool = False) -> Any:
        """Return the shapes that a map of this covers."""
        if self.backdrop.mesh and not whole_mesh:
            return np.array([self.region])
        if self.backdrop.has_shapes:
            return self.shapes
        nodes = shapely.multipoints(self.nodes[np.isfinite(self.nodes).all(axis=1)])
        return np.array([nodes.convex_hull])


def degrees_of(plane: Plane) -> Callable[[Floats], Floats] | None:
    """Return the way from the plane to longitude and latitude, if it has a place on the Earth."""
    if plane.crs == PLANAR:
        return None
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(plane.crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:  # a local grid
        return None
    return lambda points: np.column_stack(transformer.transform(*plane.to_user(points).T))
