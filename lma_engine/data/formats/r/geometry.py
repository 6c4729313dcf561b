"""The geometry of R's packages sf and sp, to shapes. Heights and measures are dropped."""

import re
from typing import Any

import numpy as np
import shapely

from lma_engine.arrays import Floats
from lma_engine.data.formats.r.objects import NULL, Kind, RObject, classes, dimensions, members, numbers, parts, strings
from lma_engine.data.places.plane import known_crs
from lma_engine.errors import InputError, listing

_SP_SLOTS = ("polygons", "lines", "coords", "grid")  # pixels have both of the last two, and only `coords` lists them


def is_sfc(item: RObject) -> bool:
    return "sfc" in classes(item)


def is_sp(item: RObject) -> bool:
    """Go by the slots, since other packages extend sp's classes under names of their own."""
    return "proj4string" in item.attributes and any(slot in item.attributes for slot in _SP_SLOTS)


def sf_geometry(column: RObject, name: str) -> Any:
    import geopandas

    given = members(column.attribute("crs"))
    texts = [text for key in ("wkt", "input", "proj4string") for text in strings(given.get(key, NULL)) if text]
    shapes = [sf_shape(each, name) for each in parts(column)]
    return geopandas.GeoSeries(shapes, crs=known_crs(texts[0]) if texts else None)


def sf_shape(item: RObject, name: str) -> shapely.Geometry | None:
    if not len(item.value):
        return None
    match classes(item)[1:2]:
        case ["POINT"]:
            place = numbers(item).ravel()[:2]
            return shapely.points(place) if np.isfinite(place).all() else None
        case ["MULTIPOINT"]:
            return shapely.MultiPoint(_corners(item))
        case ["LINESTRING"]:
            return _lines([item])
        case ["MULTILINESTRING"]:
            return _lines(parts(item))
        case ["POLYGON"]:
            return _sf_polygon(item)
        case ["MULTIPOLYGON"]:
            return shapely.MultiPolygon([_sf_polygon(part) for part in parts(item)])
        case ["GEOMETRYCOLLECTION"]:
            return _collected([sf_shape(part, name) for part in parts(item)])
        case kind:
            raise InputError(
                f"{name} has a {listing(kind)}. Its geometry must be points, lines or polygons: see sf::st_cast."
            )


def _corners(matrix: RObject) -> Floats:
    return numbers(matrix)[:, :2]


def _lines(matrices: list[RObject]) -> shapely.Geometry:
    return shapely.MultiLineString([line for line in map(_corners, matrices) if len(line) > 1])


def _ring(matrix: RObject) -> Floats:
    """Return a ring's corners. One with too few is padded, and collapses when its polygon is repaired."""
    corners = _corners(matrix)
    return np.pad(corners, ((0, 4 - len(corners)), (0, 0)), "edge") if 0 < len(corners) < 3 else corners


def _sf_polygon(item: RObject) -> shapely.Polygon:
    rings = [_ring(ring) for ring in parts(item)]
    return shapely.Polygon(rings[0], rings[1:]) if rings else shapely.Polygon()


def _collected(shapes: list[shapely.Geometry | None]) -> shapely.Geometry:
    """Return a collection's polygons, if it has any. Clipping leaves stray lines and points beside them."""
    pieces = shapely.get_parts([shape for shape in shapes if shape is not None])
    polygons = [piece for piece in pieces if isinstance(piece, shapely.Polygon)]
    return shapely.MultiPolygon(polygons) if polygons else shapely.GeometryCollection(list(pieces))


def sp_rows(item: RObject) -> int:
    slot = _sp_slot(item)
    if slot == "grid":
        return int(numbers(item.attribute("grid").attribute("cells.dim")).prod())
    return dimensions(item.attribute(slot))[0]


def sp_geometry(item: RObject) -> tuple[Any, dict[str, Any]]:
    """Return an sp object's shapes, and the columns that they bring: ids, or else coordinates."""
    import geopandas

    slot = _sp_slot(item)
    features = parts(item.attribute(slot))
    columns: dict[str, Any] = {}
    shapes: Any
    if slot == "polygons":
        shapes = [_sp_polygon(feature) for feature in features]
        columns["polygon_id"] = [strings(feature.attribute("ID"))[0] for feature in features]
    elif slot == "lines":
        shapes = [_lines([line.attribute("coords") for line in parts(each.attribute("Lines"))]) for each in features]
        columns["line_id"] = [strings(feature.attribute("ID"))[0] for feature in features]
    elif item.attribute(slot).kind is Kind.LIST:
        shapes = [shapely.MultiPoint(_corners(feature)) for feature in features]
    else:
        places = _cell_centres(item.attribute("grid")) if slot == "grid" else numbers(item.attribute("coords"))
        shapes = shapely.points(places[:, :2])
        axes = strings(next(iter(parts(item.attribute("bbox").attribute("dimnames"))), NULL)) or ["x", "y"]
        columns = {str(axis): values for axis, values in zip(axes, places.T, strict=False)}
    return geopandas.GeoSeries(shapes, crs=_sp_crs(item.attribute("proj4string"))), columns


def _sp_slot(item: RObject) -> str:
    return next(slot for slot in _SP_SLOTS if slot in item.attributes)


def _cell_centres(grid: RObject) -> Floats:
    """Return the cells in the order of sp's rows: from the north-west corner, row by row."""
    first, size, count = (numbers(grid.attribute(slot)) for slot in ("cellcentre.offset", "cellsize", "cells.dim"))
    if len(count) != 2:
        raise ValueError(f"it has a grid of {len(count)} dimensions")
    east = first[0] + size[0] * np.arange(count[0])
    north = first[1] + size[1] * np.arange(count[1])[::-1]
    return np.column_stack([np.tile(east, len(north)), np.repeat(north, len(east))])


def _sp_polygon(feature: RObject) -> shapely.Geometry:
    """sp lists an area's rings in any order. Each hole belongs to the smallest outer ring around it."""
    outer: list[shapely.Polygon] = []
    holes: list[shapely.Polygon] = []
    for ring in parts(feature.attribute("Polygons")):
        is_hole = numbers(ring.attribute("hole"))[0] == 1
        (holes if is_hole else outer).append(shapely.Polygon(_ring(ring.attribute("coords"))))
    areas = shapely.area(outer)
    tree = shapely.STRtree(outer)
    holes_of: list[list[Any]] = [[] for _ in outer]
    strays = []
    for hole in holes:
        around = [at for at in tree.query(hole.representative_point(), "intersects") if areas[at] > hole.area]
        if around:
            holes_of[min(around, key=lambda at: areas[at])].append(hole.exterior)
        elif hole.area > 0:  # sp takes the direction of a ring for its role, so an island can be marked as a hole
            strays.append(hole)
    pieces = [shapely.Polygon(shell.exterior, own) for shell, own in zip(outer, holes_of, strict=True)] + strays
    return pieces[0] if len(pieces) == 1 else shapely.MultiPolygon(pieces)


def _sp_crs(crs: RObject) -> Any:
    """Return the CRS from its WKT, which sp keeps as a comment, or else from its code or its PROJ string."""
    arguments = next(iter(strings(crs.attribute("projargs"))), None) or ""
    codes = re.findall(r"(?i)\+init=(epsg:\d+)", arguments)
    texts = [*strings(crs.attribute("comment")), *codes, arguments.strip()]
    return next((known for text in texts if text and (known := known_crs(text)) is not None), None)
