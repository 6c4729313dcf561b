"""The coordinates in which a map is drawn: the model's own plane, or Web Mercator for data with a CRS."""

from typing import Any

import numpy as np
import shapely
from bokeh.models import CustomJSTickFormatter
from bokeh.plotting import figure

from lma_engine.arrays import Floats
from lma_engine.data.places.plane import PLANAR, Plane

# Beyond these Mercator stretches a map too much, or cuts it in two at the dateline.
_HIGHEST_LATITUDE = 80
_WIDEST_LONGITUDES = 180
_LARGEST_BOW, _HALVINGS = 0.002, 5  # the bow as a share of the shape's size
_DEGREES = """
const degrees = Number((({angle}) * 180 / Math.PI).toFixed(5))
return Math.abs(degrees) + "°" + (degrees ? "{signs}"[Number(degrees > 0)] : "")
"""


class Screen:
    has_base_map = False

    def __init__(self, plane: Plane) -> None:
        self.plane = plane

    def from_plane(self, points: Floats) -> Floats:
        return points

    def to_plane(self, points: Floats) -> Floats:
        return points

    def from_user(self, points: Any) -> Floats:
        return self.from_plane(self.plane.from_user(np.reshape(points, (-1, 2)).astype(float)))

    def to_user(self, points: Any) -> Floats:
        return self.plane.to_user(self.to_plane(np.reshape(points, (-1, 2)).astype(float)))

    def ring_to_user(self, corners: Floats) -> Floats:
        """Return a drawn shape, with corners added where a side that is straight here would bow on the plane."""
        tolerance = _LARGEST_BOW * np.ptp(corners, axis=0).max() if len(corners) else 0.0
        for _ in range(_HALVINGS if len(corners) > 2 else 0):
            sides, on_plane = np.roll(corners, -1, axis=0) - corners, self.to_plane(corners)
            offsets = self.from_plane((on_plane + np.roll(on_plane, -1, axis=0)) / 2) - corners
            bows = np.abs(sides[:, 0] * offsets[:, 1] - sides[:, 1] * offsets[:, 0])
            bowed = np.flatnonzero(bows > tolerance * np.linalg.norm(sides, axis=1))
            corners = np.insert(corners, bowed + 1, (corners + sides / 2)[bowed], axis=0)
        return self.to_user(corners)

    def shapes(self, on_plane: Any) -> Any:
        return shapely.transform(on_plane, self.from_plane)

    def figure(self, bounds: list[float], base_map: bool) -> figure:
        plot = figure(x_axis_location=None, y_axis_location=None)
        plot.grid.visible = False
        return plot


class Mercator(Screen):
    """GeoViews makes the figure, with its axes in degrees and any base map.

    The layers are Bokeh's own glyphs on it, since replacing one column of their data is what makes them quick.
    """

    has_base_map = True

    def __init__(self, plane: Plane) -> None:
        import cartopy.crs
        import geoviews.plotting.bokeh  # noqa: F401 (this registers the plots)
        import pyproj

        super().__init__(plane)
        self._projection = cartopy.crs.GOOGLE_MERCATOR
        self._transformer = pyproj.Transformer.from_crs(plane.crs, "EPSG:3857", always_xy=True)

    def from_plane(self, points: Floats) -> Floats:
        projected = np.column_stack(self._transformer.transform(*self.plane.to_user(points).T))
        return np.where(np.isfinite(projected), projected, np.nan)

    def to_plane(self, points: Floats) -> Floats:
        return self.plane.from_user(
            np.column_stack(self._transformer.transform(points[:, 0], points[:, 1], direction="INVERSE"))
        )

    def figure(self, bounds: list[float], base_map: bool) -> figure:
        import geoviews
        import holoviews

        options = {"projection": self._projection, "default_tools": [], "show_grid": not base_map}
        extent = geoviews.Points(np.reshape(bounds, (2, 2)), crs=self._projection).opts(
            alpha=0, backend="bokeh", **options
        )
        tiles = geoviews.tile_sources.CartoLight.opts(clone=True, backend="bokeh", default_tools=[])
        plot = holoviews.render(tiles * extent if base_map else extent, backend="bokeh")
        # HoloViews asks for WebGL, which paints thousands of polygons many times more slowly than the canvas does.
        plot.update(output_backend="canvas", title=None, tools=[], match_aspect=False, width=None, height=None)
        plot.axis.axis_label = None
        plot.xaxis.ticker.desired_num_ticks = plot.yaxis.ticker.desired_num_ticks = 4
        plot.xaxis.ticker.num_minor_ticks = plot.yaxis.ticker.num_minor_ticks = 0
        plot.xaxis.formatter = CustomJSTickFormatter(code=_DEGREES.format(angle="tick / 6378137", signs="WE"))
        plot.yaxis.formatter = CustomJSTickFormatter(
            code=_DEGREES.format(angle="Math.atan(Math.sinh(tick / 6378137))", signs="SN")
        )
        plot.xgrid.ticker, plot.ygrid.ticker = plot.xaxis[0].ticker, plot.yaxis[0].ticker
        plot.yaxis.major_label_orientation = "vertical"
        return plot


def screen_for(plane: Plane, points: Floats) -> Screen:
    """Return the screen for a map that must hold these points of the plane."""
    if plane.crs == PLANAR:
        return Screen(plane)
    import pyproj

    try:
        to_degrees = pyproj.Transformer.from_crs(plane.crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:  # a local grid, which is tied to no place on the Earth
        return Screen(plane)
    longitude, latitude = to_degrees.transform(*plane.to_user(points[np.isfinite(points).all(axis=1)]).T)
    suits = np.abs(latitude).max() < _HIGHEST_LATITUDE and np.ptp((longitude + 180) % 360) < _WIDEST_LONGITUDES
    return Mercator(plane) if suits else Screen(plane)
