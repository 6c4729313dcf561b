"""The coordinates around a printed map, and its scale bar. Both are for a canvas on the plane."""

from typing import Any, NamedTuple

import holoviews as hv
import numpy as np
import shapely

from lma_engine.arrays import Floats
from lma_engine.data.places.plane import Plane, known_crs
from lma_engine.data.places.sites import Sites
from lma_engine.preparation.geography import Geography
from lma_explorer.plot.canvas import degrees_of
from lma_explorer.plot.styling import INK, stroked, styled
from lma_explorer.plots.axes import round_values

_GRATICULE = "#d5dade"
_STEPS = 90  # along a meridian or a parallel
_TICK_ROOM = 15.0  # mm
_LONGEST_BAR = 0.3  # of the map's width
BAR_HEIGHT = 6.0  # mm, with its label and its margins
_BAR_MARGIN = 2.0  # mm
_LETTER = 1.4  # mm
_OVERHANG = 1.0  # mm

type _Ticks = tuple[list[tuple[float, str]], list[Floats]]


class Coordinates(NamedTuple):
    options: dict[str, Any]  # the ticks and the labels
    lines: list[Floats]  # meridians and parallels

    def graticule(self) -> list[Any]:
        return [stroked(hv.Path(self.lines), _GRATICULE, 0.6)] if self.lines else []


def axis_labels(geography: Geography, bounds: Floats) -> tuple[str, str, float]:
    """Return the two labels, and what the ticks are divided by. Degrees need no label."""
    plane, places = geography.places.plane, geography.places
    if plane.centre:
        return "", "", 1.0
    if degrees_of(plane) is None:
        names = (places.x, places.y) if isinstance(places, Sites) else (None, None)
        return names[0] or "x", names[1] or "y", 1.0
    unit = known_crs(plane.crs).axis_info[0].unit_name
    unit, divisor = ("m", 1.0) if unit == "metre" else (unit.replace("foot", "feet"), 1.0)
    if unit == "m" and (bounds[2:] - bounds[:2]).max() > 5000:
        unit, divisor = "km", 1000.0
    return f"Easting ({unit})", f"Northing ({unit})", divisor


def coordinates_of(geography: Geography, bounds: Floats, size: Floats) -> Coordinates:
    """Return the data's own coordinates, for a map of these bounds that is printed at this size, in mm."""
    xlabel, ylabel, divisor = axis_labels(geography, bounds)
    usual = np.clip(size // _TICK_ROOM, 2, 6).astype(int)
    xticks, meridians = _ticks(geography.places.plane, bounds, 0, size[0], usual[0], divisor)
    yticks, parallels = _ticks(geography.places.plane, bounds, 1, size[1], usual[1], divisor)
    return Coordinates({"xticks": xticks, "yticks": yticks, "xlabel": xlabel, "ylabel": ylabel}, meridians + parallels)


def _ticks(plane: Plane, bounds: Floats, axis: int, length: float, usual: int, divisor: float) -> _Ticks:
    """Return one axis's ticks, with their lines. One tick gives no scale, so finer steps are tried for a second."""
    low, high = bounds[axis], bounds[axis + 2]
    best: _Ticks = ([], [])
    for most in (usual, usual + 2, usual + 5):
        if plane.centre:
            ticks, lines = _in_degrees(plane, bounds, axis, most)
        else:
            ticks, lines = [(value, _signed(value / divisor)) for value in round_values(low, high, False, most)], []
        ticks = _with_room(ticks, low, high, length)
        if len(ticks) > 1:
            return ticks, lines
        best = best if best[0] else (ticks, lines)
    return best


def _with_room(ticks: list[tuple[float, str]], low: float, high: float, length: float) -> list[tuple[float, str]]:
    """Leave out a label that would run into the one before, or into the next map's."""
    kept = []
    free_from = -_OVERHANG
    for place, text in sorted(ticks):
        middle = length * (place - low) / (high - low)
        half = _LETTER * len(text) / 2
        if middle - half >= free_from and middle + half <= length + _OVERHANG:
            kept.append((place, text))
            free_from = middle + half + _LETTER
    return kept


def _signed(value: float) -> str:
    return f"{value:,.10g}".replace("-", "−")


def _in_degrees(plane: Plane, bounds: Floats, axis: int, most: int) -> _Ticks:
    """A meridian has its tick where it crosses the bottom edge, and a parallel where it crosses the left."""
    assert plane.centre is not None
    grid = np.meshgrid(np.linspace(bounds[0], bounds[2], 41), np.linspace(bounds[1], bounds[3], 41))
    degrees = plane.to_user(np.column_stack([axis.ravel() for axis in grid]) / plane.unit)
    degrees = degrees[np.isfinite(degrees).all(axis=1)]
    degrees[:, 0] = plane.centre[0] + (degrees[:, 0] - plane.centre[0] + 180) % 360 - 180
    low, high = degrees.min(axis=0), degrees.max(axis=0)
    margin = 0.02 * (high - low)
    along = np.linspace(low - margin, high + margin, _STEPS).clip((-np.inf, -90), (np.inf, 90))
    edge = shapely.LineString([bounds[:2], bounds[[0, 3] if axis else [2, 1]]])
    ticks = []
    lines = []
    for value in round_values(low[axis], high[axis], False, most):
        line = along.copy()
        line[:, axis] = value
        line = plane.from_user(line) * plane.unit
        lines.append(line := line[np.isfinite(line).all(axis=1)])
        crossings = shapely.get_coordinates(shapely.LineString(line).intersection(edge))
        ticks += [(point[axis], _angle(value, "SN" if axis else "WE")) for point in crossings]
    return ticks, lines


def _angle(degrees: float, letters: str) -> str:
    degrees = round((degrees + 180) % 360 - 180, 8)
    return f"{abs(degrees):.10g}°{letters[degrees > 0] if degrees % 180 else ''}"


class ScaleBar(NamedTuple):
    length: float  # in the canvas's coordinates
    text: str

    @classmethod
    def of(cls, plane: Plane, bounds: Floats) -> "ScaleBar":
        """Its length is true on the ground at the middle of the map, whatever the CRS does to lengths."""
        longest = _LONGEST_BAR * (bounds[2] - bounds[0])
        metres = _metres_per_coordinate(plane, bounds)
        reach = longest * (metres or 1.0)
        power = 10 ** np.floor(np.log10(reach))
        length = float(max(step * power for step in (1, 2, 5) if step * power <= reach))
        if metres is None:
            return cls(length, f"{length:,.10g} unit{'s' * (length != 1)}")
        return cls(length / metres, f"{length / 1000:,.10g} km" if length >= 1000 else f"{length:.10g} m")

    def free_corner(self, ground: Any, bounds: Floats, millimetre: float) -> Floats | None:
        """Return where its box can start without covering the map. `millimetre` is in the canvas's coordinates."""
        width, height = self._width(millimetre), BAR_HEIGHT * millimetre
        for y in (bounds[1], bounds[3] - height):
            for x in (bounds[0], bounds[2] - width):
                if not shapely.intersects(ground, shapely.box(x, y, x + width, y + height)).any():
                    return np.array([x, y])
        return None

    def elements(self, corner: Floats, millimetre: float) -> list[Any]:
        middle = corner[0] + self._width(millimetre) / 2
        left, right = middle - self.length / 2, middle + self.length / 2
        y = corner[1] + 1.6 * millimetre
        top = y + 0.8 * millimetre
        bar = stroked(hv.Path([[(left, top), (left, y), (right, y), (right, top)]], group="Scale"), INK, 1.2)
        label = hv.Text(middle, top, self.text, fontsize=7, valign="bottom", group="Scale")
        return [bar, styled(label, color=INK)]

    def _width(self, millimetre: float) -> float:
        return max(self.length, _LETTER * len(self.text) * millimetre) + 2 * _BAR_MARGIN * millimetre


def _metres_per_coordinate(plane: Plane, bounds: Floats) -> float | None:
    if (to_degrees := degrees_of(plane)) is None:
        return None
    import pyproj

    step = 0.001 * (bounds[2] - bounds[0])
    ends = (bounds[:2] + bounds[2:]) / 2 + np.array([[0, 0], [step, 0]])
    metres = pyproj.Geod(ellps="WGS84").inv(*to_degrees(ends / plane.unit).ravel())[2]
    return float(metres / step) if np.isfinite(metres) and metres > 0 else None
