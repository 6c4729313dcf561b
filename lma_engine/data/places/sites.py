"""Where the rows of point data lie."""

from dataclasses import dataclass

import numpy as np
import shapely

from lma_engine.analysis.description import Analysis
from lma_engine.arrays import Bools, Floats
from lma_engine.data.fill_values import note_fill_values
from lma_engine.data.places.coordinate_columns import coordinate_columns, is_latitude, is_longitude
from lma_engine.data.places.plane import PLANAR, Plane, choose_plane, could_be_degrees, crs_of, largest_distortion
from lma_engine.data.table import Table
from lma_engine.errors import InputError, counted, rows_named

_LARGEST_COORDINATE = 1e15
_FAR = 6  # times the distance from the middle within which nine sites in ten lie


@dataclass(frozen=True, eq=False)
class Sites:
    points: Floats  # on the plane, a line per row of the table; NaN where unknown
    plane: Plane
    x: str | None  # the columns, unless the file has geometry
    y: str | None

    @property
    def located(self) -> Bools:
        return np.isfinite(self.points).all(axis=1)


def read_sites(table: Table, analysis: Analysis, notes: list[str]) -> Sites:
    x = analysis.x
    y = analysis.y
    crs = analysis.crs
    if table.geometry is not None and x is None and y is None:
        coordinates = geometry_coordinates(table)
    else:
        x, y = coordinate_columns(table, x, y, notes)
        if table.require(x, "x") == table.require(y, "y"):
            raise InputError(f"x and y are both '{x}'. Choose a different column for each.")
        coordinates = np.column_stack([table.numbers(x, "x", notes), table.numbers(y, "y", notes)])
        for name, values in zip((x, y), coordinates.T, strict=True):
            note_fill_values(name, values, notes)
    located = np.isfinite(coordinates).all(axis=1)
    if not located.any():
        raise InputError(f"{table.name}: no row has both coordinates.")
    coordinates[~located] = np.nan
    if (huge := np.flatnonzero((np.abs(coordinates) > _LARGEST_COORDINATE).any(axis=1))).size:
        raise InputError(f"{table.name}: the coordinates are too large to be real in {rows_named(huge)}. Correct them.")
    if x is None or y is None:
        crs = crs or crs_of(table, coordinates, notes)
    else:
        crs = crs or _guess_crs(x, y, coordinates, notes)
    plane = choose_plane(crs, analysis.unit, coordinates)
    if plane.centre and x and y and _named_the_other_way(x, y):
        notes.append(f"'{x}' is taken as the longitude, and '{y}' as the latitude. Check that they are not swapped.")
    points = np.full_like(coordinates, np.nan)
    points[located] = plane.from_user(coordinates[located])
    _note_strays(coordinates, points, notes)
    if (distortion := largest_distortion(plane, points[located])) > 0.05:
        notes.append(
            f"The data span so much of the globe that distances on the plane are off by up to {distortion:.0%}."
        )
    return Sites(points, plane, x, y)


def is_of_points(table: Table) -> bool:
    """Tell whether the table has geometry, in which no row is more than a point."""
    if table.geometry is None:
        return False
    return bool((shapely.get_num_coordinates(table.geometry.to_numpy()[table.wanted]) <= 1).all())


def geometry_coordinates(table: Table) -> Floats:
    shapes = table.geometry.to_numpy()
    present = table.wanted & ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    if (others := np.flatnonzero(present & (shapely.get_num_coordinates(shapes) != 1))).size:
        raise InputError(f"{table.name} must hold points or polygons alone, but see {rows_named(others)}.")
    coordinates = np.full((len(table), 2), np.nan)
    coordinates[present] = shapely.get_coordinates(shapes[present])
    return coordinates


def _named_the_other_way(x: str, y: str) -> bool:
    return is_latitude(x) and is_longitude(y)


def _guess_crs(x: str, y: str, coordinates: Floats, notes: list[str]) -> str:
    middle = np.nanmedian(coordinates, axis=0, keepdims=True)
    as_given, exchanged = could_be_degrees(middle), could_be_degrees(coordinates[:, ::-1])
    if _named_the_other_way(x, y) and (exchanged or not as_given):
        raise InputError(f"x is '{x}' and y is '{y}', which seem to be swapped: x is the longitude.")
    if _named_the_other_way(x, y) or (is_longitude(x) and is_latitude(y)):
        if as_given:
            notes.append("Took the coordinates as longitude and latitude (EPSG:4326), and projected them to a plane.")
            return "EPSG:4326"
        if exchanged:
            raise InputError(
                f"'{y}' goes beyond 90°, and '{x}' does not, so longitude and latitude seem to be swapped. Exchange "
                'the two (data.x and data.y), or say that they are planar (crs = "none").'
            )
        notes.append(f"'{x}' and '{y}' cannot be degrees, so they are taken as planar.")
    elif could_be_degrees(coordinates):
        notes.append('Took the coordinates as planar. If they are longitude and latitude, say so (crs = "EPSG:4326").')
    return PLANAR


def _note_strays(coordinates: Floats, points: Floats, notes: list[str]) -> None:
    """Name the few sites that lie far from all the rest, as (0, 0), a lost sign or a swapped pair leaves them."""
    at_zero, located = (coordinates == 0).all(axis=1), np.isfinite(points).all(axis=1)
    others = located & ~at_zero
    if not others.any():
        return
    apart = np.hypot(*coordinates[others].T).min() > np.hypot(*np.ptp(coordinates[others], axis=0)) / 2
    if at_zero.any() and apart and others.sum() > 2:
        notes.append(
            f"(0, 0) is far from the other sites: check the coordinates of {rows_named(np.flatnonzero(at_zero))}."
        )
    distances = np.hypot(*(points - np.median(points[others], axis=0)).T)
    usual = np.quantile(distances[others], 0.9, method="lower")
    if usual > 0 and (far := np.flatnonzero(located & ~(at_zero & apart) & (distances > _FAR * usual))).size:
        notes.append(
            f"Found {counted(len(far), 'row')} far from the other sites. Check for a lost sign, swapped coordinates "
            f"or a code for a missing value: {rows_named(far)}."
        )
