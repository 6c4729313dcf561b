"""The plane on which distances are measured, and the way to and from the user's coordinates."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from lma_engine.arrays import Floats
from lma_engine.data.table import Table
from lma_engine.errors import InputError, rows_named

PLANAR = "none"
_EARTH_RADIUS = 6_371_000.0
_LENGTHS = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "miles": 1609.344}


@dataclass(frozen=True)
class Plane:
    crs: str  # the data's own, or "none"
    unit: float
    centre: tuple[float, float] | None = None  # of the azimuthal equidistant projection, for longitude and latitude
    eastward: bool = False  # the user's longitudes run from 0 to 360

    @property
    def unit_name(self) -> str:
        """The unit of every length, such as the range. It has a name where the CRS gives one."""
        if self._metres_per_coordinate is None:
            return "units"
        metres = self._metres_per_coordinate * self.unit
        for name, length in _LENGTHS.items():
            if math.isclose(metres, length, rel_tol=1e-5):  # the US survey foot is a foot too
                return name
        return f"units of {metres:,.6g} m"

    @property
    def projection_name(self) -> str:
        if self.centre:
            longitude, latitude = self.centre
            return f"azimuthal equidistant about longitude {longitude:g}, latitude {latitude:g}"
        if self._known_crs is None:
            return "planar as given, with no CRS"
        code = self._known_crs.to_authority(min_confidence=100)
        if code:
            return f"{self._known_crs.name} ({':'.join(code)}), as given"
        method = self._known_crs.coordinate_operation
        name = method.method_name if method and self._known_crs.name == "unknown" else self._known_crs.name
        return f"{name}, as given"

    @cached_property
    def _known_crs(self) -> Any:
        return None if self.crs == PLANAR else known_crs(self.crs)

    @cached_property
    def _metres_per_coordinate(self) -> float | None:
        if self.centre:
            return 1.0
        if self._known_crs is None or not self._known_crs.is_projected:
            return None
        return float(self._known_crs.axis_info[0].unit_conversion_factor)

    def from_user(self, coordinates: Floats) -> Floats:
        if self.centre:
            coordinates = np.column_stack(self._projection(*coordinates.T))
        return coordinates / self.unit

    def to_user(self, coordinates: Floats) -> Floats:
        coordinates = coordinates * self.unit
        if not self.centre:
            return coordinates
        longitude, latitude = self._projection(*coordinates.T, inverse=True)
        return np.column_stack([longitude % 360 if self.eastward else longitude, latitude])

    @cached_property
    def _projection(self) -> Any:
        import pyproj

        longitude, latitude = self.centre or (0, 0)
        return pyproj.Proj(proj="aeqd", lon_0=longitude, lat_0=latitude, ellps="WGS84")


def could_be_degrees(coordinates: Floats) -> bool:
    return not _beyond_degrees(coordinates).any()


def _beyond_degrees(coordinates: Floats) -> Any:
    return (np.abs(coordinates[:, 0] - 90) > 270) | (np.abs(coordinates[:, 1]) > 90)


def crs_of(table: Table, coordinates: Floats, notes: list[str]) -> str:
    """Return the CRS that a file's geometry declares, unless its coordinates belie it."""
    crs = _declared_crs(table)
    if crs is None:
        if could_be_degrees(coordinates):
            notes.append(
                f"Took the coordinates of {table.name} as planar. If they are longitude and latitude, say so "
                '(crs = "EPSG:4326").'
            )
        return PLANAR
    if crs.is_geographic and not could_be_degrees(coordinates):
        swapped = could_be_degrees(coordinates[:, ::-1])
        notes.append(
            f"The coordinates of {table.name} cannot be degrees, so they are taken as planar."
            + " They could be if they are swapped: longitude must come first." * swapped
        )
        return PLANAR
    if table.crs_assumed:
        notes.append(
            f"Took the coordinates of {table.name} as longitude and latitude, as GeoJSON should have them. If they "
            'are planar, say so (crs = "none").'
        )
    return str(crs.to_string())


def _declared_crs(table: Table) -> Any:
    crs = table.geometry.crs
    usable = crs is not None and (crs.is_geographic or crs.is_projected) and "undefined" not in crs.name.lower()
    return crs if usable else None


def in_data_crs(table: Table, plane: Plane, notes: list[str]) -> Any:
    """Return another file's shapes in the data's coordinates, where the CRS of both is known."""
    shapes, crs = table.geometry, _declared_crs(table)
    if plane.crs == PLANAR or crs is None or crs.equals(known_crs(plane.crs), ignore_axis_order=True):
        return shapes.to_numpy()
    # A GeoJSON file claims degrees whatever it holds.
    if crs.is_geographic and not could_be_degrees(shapely.get_coordinates(shapes.to_numpy())):
        return shapes.to_numpy()
    # Degrees on another datum differ by metres, and a file that names none is most likely in the data's own.
    if table.crs_assumed and plane.centre:
        return shapes.to_numpy()
    notes.append(f"Converted {table.name} from {crs.name} to the data's coordinates.")
    return shapes.to_crs(plane.crs).to_numpy()


def known_crs(text: str) -> Any:
    """Return the CRS that the text describes, or None."""
    import pyproj

    # PROJ would open the files that these name.
    if re.search(r"(?i)(init|grids|file)\s*=\s*\S*[/\\]|PARAMETERFILE\[[^]]*[/\\]", text):
        return None
    try:
        return pyproj.CRS(re.sub(r"(?i)^\s*(\+init=)?epsg\s*:?\s*", "EPSG:", text))
    except (pyproj.exceptions.CRSError, ValueError):
        return None


def is_geographic(crs: str) -> bool:
    if crs.strip().lower() == PLANAR:
        return False
    if (known := known_crs(crs)) is None:
        raise InputError(f'"{crs}" is not a known CRS. Write one such as "EPSG:4326", or "none" (data.crs).')
    return bool(known.is_geographic)


def choose_plane(crs: str, unit: float | None, coordinates: Floats, as_given: Floats | None = None) -> Plane:
    """Return the plane around these coordinates. Rows of NaN are passed over.

    `as_given` are the user's own, where those differ. Their longitudes show how to write others.
    """
    if not is_geographic(crs):
        return Plane(PLANAR if crs.strip().lower() == PLANAR else crs, unit or 1)
    if not could_be_degrees(coordinates):
        swapped = could_be_degrees(coordinates[:, ::-1])
        raise InputError(
            f"The coordinates in {rows_named(np.flatnonzero(_beyond_degrees(coordinates)))} cannot be longitude and "
            f"latitude, as {crs} says. "
            + (
                "x and y seem to be swapped."
                if swapped
                else 'Correct them, or if they are planar, say so (crs = "none").'
            )
        )
    longitude, latitude = np.radians(coordinates[np.isfinite(coordinates).all(axis=1)]).T
    # The mean direction from the Earth's centre is right across the dateline and the poles too.
    directions = np.array(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    x, y, z = directions.mean(axis=1)
    centre = np.round(np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]), 3)
    given = (coordinates if as_given is None else as_given)[:, 0]
    eastward = bool(np.nanmin(given) >= 0 and np.nanmax(given) > 180.001)
    return Plane(crs, unit or 1000, (float(centre[0]), float(centre[1])), eastward)


def largest_distortion(plane: Plane, points: Floats) -> float:
    """Return the largest relative error of a short distance among points on the plane."""
    angle = np.linalg.norm(points, axis=1).max() * plane.unit / _EARTH_RADIUS if plane.centre else 0.0
    return float(1 / np.sinc(min(angle, 3.1) / np.pi) - 1)
