"""What a click on a map means: an area, or a row of the table."""

import numpy as np
import shapely

from lma_engine.arrays import Floats
from lma_engine.data.places.areas import Areas
from lma_explorer.plots.maps import MapPlot

_REACH = 12  # pixels


def area_at(plot: MapPlot, point: Floats) -> int | None:
    backdrop, distances = plot.backdrop, np.linalg.norm(plot.backdrop.nodes - point, axis=1)
    if backdrop.has_shapes and (inside := np.flatnonzero(shapely.intersects_xy(backdrop.shapes, *point))).size:
        return int(inside[distances[inside].argmin()])
    return int(np.nanargmin(distances)) if np.nanmin(distances) < _REACH * plot.pixel() else None


def row_at(plot: MapPlot, point: Floats, after: int = -1) -> int | None:
    """Return a row at the place. Where it has several, clicks go round them: this is the first `after` the last."""
    places = plot.backdrop.geography.places
    if isinstance(places, Areas):
        area = area_at(plot, point)
        rows = np.flatnonzero(places.area_of_row == area) if area is not None else np.zeros(0, int)
    else:
        distances = np.where(places.located, np.linalg.norm(plot.backdrop.row_points - point, axis=1), np.inf)
        rows = np.flatnonzero((distances == distances.min()) & (distances < _REACH * plot.pixel()))
    return int(next(iter(rows[rows > after]), rows[0])) if len(rows) else None
