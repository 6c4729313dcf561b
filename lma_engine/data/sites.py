"""Where the rows of point data lie."""

from dataclasses import dataclass

import numpy as np
import shapely

from lma_engine.analysis import Analysis
from lma_engine.arrays import Bools, Floats
from lma_engine.data.plane import PLANAR, Plane, choose_plane, could_be_degrees, crs_of, largest_distortion
from lma_engine.data.table import Table
from lma_engine.errors import InputError, listing, rows_named

_LONGITUDES = ("longitude", "lon", "long", "lng", "lon_dd", "decimallongitude")
_LATITUDES = ("latitude", "lat", "lat_dd", "decimallatitude")
_X_NAMES = (*_LONGITUDES, "x", "easting", "east", "x_coord", "xcoord", "utm_x", "utmx")
_Y_NAMES = (*_LATITUDES, "y", "northing", "north", "y_coord", "ycoord", "utm_y", "utmy")


@dataclass(frozen=True, eq=False)
class Sites:
    points: Floats  # on the plane, a line per row of the table; NaN where unknown
    plane: Plane
    x: str | None  # the columns, unless the file has geometry
    y: str | None

    @property
    def located(self) -> Bools:
        return np.isfinite(self.points).all(axis=1)


def guess_coordinate_columns(table: Table) -> tuple[str | None, str | None]:
    x, y = (next(filter(None, map(table.find, names)), None) for names in (_X_NAMES, _Y_NAMES))
    return x, y


def read_sites(table: Table, analysis: Analysis, notes: list[str]) -> Sites:
    x, y, crs = analysis.x, analysis.y, analysis.crs
    if table.geometry is not None and x is None and y is None:
        shapes = table.geometry.to_numpy()
        present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
        if (others := np.flatnonzero(present & (shapely.get_num_coordinates(shapes) != 1))).size:
            raise InputError(f"{table.name} must hold points or polygons alone, but see {rows_named(others)}.")
        coordinates = np.full((len(table), 2), np.nan)
        coordinates[present] = shapely.get_coordinates(shapes)
        crs = crs or crs_of(table.geometry, coordinates, table.name, notes)
    else:
        if x is None or y is None:
            guessed = guess_coordinate_columns(table)
            x, y = x or guessed[0], y or guessed[1]
            if x is None or y is None:
                raise InputError(
                    f"{table.name} has no columns that look like coordinates. For points, name them as x and y. For "
                    f"areas, give id, with shapes or neighbours. Its columns are {listing(table.columns, 20)}."
                )
            notes.append(f"Took '{x}' and '{y}' as the coordinates.")
        if table.require(x, "x") == table.require(y, "y"):
            raise InputError(f"x and y are both '{x}'. Choose a different column for each.")
        coordinates = np.column_stack([table.numbers(x, "x"), table.numbers(y, "y")])
        crs = crs or _guess_crs(x, y, coordinates, notes)
    located = np.isfinite(coordinates).all(axis=1)
    if not located.any():
        raise InputError(f"{table.name}: no row has both coordinates.")
    plane = choose_plane(crs, analysis.unit, coordinates, notes)
    points = np.full_like(coordinates, np.nan)
    points[located] = plane.from_user(coordinates[located])
    at_zero = (coordinates == 0).all(axis=1)
    others = coordinates[located & ~at_zero]
    if at_zero.any() and len(others) and np.hypot(*others.T).min() > np.hypot(*np.ptp(others, axis=0)):
        notes.append(
            f"(0, 0) is far from the other sites: check the coordinates of {rows_named(np.flatnonzero(at_zero))}."
        )
    if (distortion := largest_distortion(plane, points[located])) > 0.05:
        notes.append(
            f"The data span so much of the globe that distances on the plane are off by up to {distortion:.0%}."
        )
    return Sites(points, plane, x, y)


def _guess_crs(x: str, y: str, coordinates: Floats, notes: list[str]) -> str:
    x, y = x.strip().lower(), y.strip().lower()
    if x in _LATITUDES and y in _LONGITUDES:
        raise InputError(f"x is '{x}' and y is '{y}', which seem to be swapped: x is the longitude.")
    if x in _LONGITUDES and y in _LATITUDES:
        if could_be_degrees(coordinates) or could_be_degrees(np.nanmedian(coordinates, axis=0, keepdims=True)):
            notes.append("Took the coordinates as longitude and latitude (EPSG:4326), and projected them to a plane.")
            return "EPSG:4326"
        notes.append(
            f"'{x}' and '{y}' cannot be degrees, so they are taken as planar. Check that they are not swapped."
        )
    elif could_be_degrees(coordinates):
        notes.append('Took the coordinates as planar. If they are longitude and latitude, say so (crs = "EPSG:4326").')
    return PLANAR
