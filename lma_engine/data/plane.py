"""The plane on which distances are measured, and the way to and from the user's coordinates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.errors import InputError, rows_named

PLANAR = "none"
_EARTH_RADIUS = 6_371_000.0


@dataclass(frozen=True)
class Plane:
    crs: str  # the data's own, or "none"
    unit: float
    centre: tuple[float, float] | None = None  # of the azimuthal equidistant projection, for longitude and latitude

    @property
    def unit_name(self) -> str:
        return {1000: "km", 1: "m"}.get(self.unit, "units") if self.centre else "units"  # type: ignore[call-overload]

    def from_user(self, coordinates: Floats) -> Floats:
        if self.centre:
            coordinates = np.column_stack(self._projection(*coordinates.T))
        return coordinates / self.unit

    def to_user(self, coordinates: Floats) -> Floats:
        coordinates = coordinates * self.unit
        if not self.centre:
            return coordinates
        longitude, latitude = self._projection(*coordinates.T, inverse=True)
        return np.column_stack([longitude, latitude])

    @cached_property
    def _projection(self) -> Any:
        import pyproj

        longitude, latitude = self.centre or (0, 0)
        return pyproj.Proj(proj="aeqd", lon_0=longitude, lat_0=latitude, ellps="WGS84")


def could_be_degrees(coordinates: Floats) -> bool:
    return not _beyond_degrees(coordinates).any()


def _beyond_degrees(coordinates: Floats) -> Any:
    return (np.abs(coordinates[:, 0] - 90) > 270) | (np.abs(coordinates[:, 1]) > 90)


def crs_of(geometry: Any, coordinates: Floats, name: str, notes: list[str]) -> str:
    """Return the CRS that a file's geometry declares, unless its coordinates belie it."""
    crs = geometry.crs
    if crs is None or not (crs.is_geographic or crs.is_projected) or "undefined" in crs.name.lower():
        return PLANAR
    if crs.is_geographic and not could_be_degrees(coordinates):
        notes.append(f"The coordinates of {name} cannot be degrees, so they are taken as planar.")
        return PLANAR
    return str(crs.to_string())


def choose_plane(crs: str, unit: float | None, coordinates: Floats, notes: list[str]) -> Plane:
    """Return the plane for these coordinates. Rows of NaN are passed over."""
    if crs.strip().lower() == PLANAR:
        return Plane(PLANAR, unit or 1)
    import pyproj

    try:
        geographic = pyproj.CRS(crs).is_geographic
    except pyproj.exceptions.CRSError:
        raise InputError(f'data.crs = "{crs}" is not a known CRS. Write one such as "EPSG:4326", or "none".') from None
    if not geographic:
        return Plane(crs, unit or 1)
    if not could_be_degrees(coordinates):
        swapped = could_be_degrees(coordinates[:, ::-1])
        raise InputError(
            f"The coordinates in {rows_named(np.flatnonzero(_beyond_degrees(coordinates)))} cannot be longitude and "
            f"latitude, as {crs} says. "
            + ("x and y seem to be swapped." if swapped else 'If they are planar, say so (crs = "none").')
        )
    longitude, latitude = np.radians(coordinates[np.isfinite(coordinates).all(axis=1)]).T
    # The mean direction from the Earth's centre is right across the dateline and the poles too.
    directions = np.array(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    x, y, z = directions.mean(axis=1)
    centre = np.round(np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]), 3)
    return Plane(crs, unit or 1000, (float(centre[0]), float(centre[1])))


def largest_distortion(plane: Plane, points: Floats) -> float:
    """Return the largest relative error of a short distance among points on the plane."""
    angle = np.linalg.norm(points, axis=1).max() * plane.unit / _EARTH_RADIUS if plane.centre else 0.0
    return float(1 / np.sinc(min(angle, 3.1) / np.pi) - 1)
