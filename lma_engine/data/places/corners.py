"""A boundary that is kept as a table of corners, as R users keep coastlines."""

import numpy as np
import pandas as pd
import shapely

from lma_engine.arrays import Floats
from lma_engine.data.places.coordinate_columns import coordinate_pairs
from lma_engine.data.places.polygons import Shapes
from lma_engine.data.table import Table
from lma_engine.errors import InputError, counted

_RING_COLUMNS = ("piece", "part", "ring", "group")
_ROW_NAMES = ("column_1", "row_names")
_SIDES_TRIED = 300
_MOST_CROSSING = 0.2  # of an outline's sides cross another. Nearly all do, of those that join scattered sites
_LONGEST_GAP = 3  # times a piece's longest side: ends that lie further apart are those of a line, and of no ring


def corner_columns(table: Table) -> tuple[str, str] | None:
    """Return the columns that are named as coordinates, or else the only two, in the order x and y."""
    if pairs := coordinate_pairs(table):
        return pairs[0]
    columns = _other_columns(table)
    return (columns[0], columns[1]) if len(columns) == 2 else None


def holds_only_corners(table: Table) -> bool:
    """Tell a table that has coordinates, and nothing to model."""
    if table.geometry is not None or len(columns := _other_columns(table)) != 2:
        return False
    pairs = coordinate_pairs(table)
    return set(pairs[0]) == set(columns) if pairs else is_traced(table)


def _other_columns(table: Table) -> list[str]:
    aside = {*map(table.find, _RING_COLUMNS), *_ROW_NAMES}
    return [column for column in table.columns if column not in aside]


def is_traced(table: Table) -> bool:
    """Tell whether the rows run around a region, as corners do and sites do not."""
    try:
        rings = [ring for ring in _pieces(table) if len(ring) > 2]
    except InputError:
        return False
    if not rings:
        return False
    ring = max(rings, key=len)
    sides = np.stack([ring, np.roll(ring, -1, axis=0)], axis=1)
    lines = shapely.linestrings(sides[-_SIDES_TRIED:])
    crossing = np.unique(shapely.STRtree(lines).query(lines, "crosses")[0])
    return len(crossing) <= _MOST_CROSSING * len(lines) and shapely.Polygon(ring).area > 0


def _pieces(table: Table) -> list[Floats]:
    if (columns := corner_columns(table)) is None:
        return []
    corners = pd.DataFrame({"x": table.numbers(columns[0], "x"), "y": table.numbers(columns[1], "y")})
    column = next(filter(None, map(table.find, _RING_COLUMNS)), None)
    pieces = table.text(column) if column else corners.isna().any(axis=1).cumsum()  # R parts rings by a row of NA
    rings = [ring.dropna().to_numpy() for _, ring in corners.groupby(pieces)]
    return [ring for ring in rings if len(ring)]


def polygons_of_corners(table: Table, notes: list[str]) -> Shapes:
    rings = _pieces(table)
    if rings and not coordinate_pairs(table):
        x, y = _other_columns(table)
        notes.append(f"Took '{x}' and '{y}' of {table.name} as the x and y of the boundary's corners.")
    unclosed = [ring for ring in rings if (ring[0] != ring[-1]).any()]
    if len(rings) > 1 and unclosed:
        if not _are_rings(unclosed):
            raise InputError(
                f"The boundary {table.name} has {len(rings):,} pieces, and not all of them close. Give closed rings, "
                "or one ring of corners."
            )
        notes.append(f"Closed {counted(len(unclosed), 'ring')} of {table.name}, from the last corner to the first.")
    polygons = np.array([shapely.Polygon(ring) for ring in rings if len(ring) > 2])
    return _with_holes(polygons) if len(polygons) > 1 else polygons


def _are_rings(pieces: list[Floats]) -> bool:
    """Tell rings whose last side is left out, as R's polygon() allows, from stretches of a coastline."""
    ends = np.array([corner for piece in pieces for corner in (piece[0], piece[-1])])
    if len(np.unique(ends, axis=0)) < len(ends) or min(map(len, pieces)) < 3:
        return False
    for piece in pieces:
        longest = np.linalg.norm(np.diff(piece, axis=0), axis=1).max()
        if np.linalg.norm(piece[0] - piece[-1]) > _LONGEST_GAP * longest:
            return False
    return True


def _with_holes(polygons: Shapes) -> Shapes:
    """Take a ring inside another as a hole, and one inside a hole as an island."""
    whole = shapely.make_valid(polygons, method="structure", keep_collapsed=False)
    areas = shapely.area(whole)
    inner, outer = shapely.STRtree(whole).query(whole, "within")
    is_smaller = areas[inner] < areas[outer]
    inner, outer = inner[is_smaller], outer[is_smaller]
    depths = np.bincount(inner, minlength=len(whole))
    shapes = polygons.copy()
    for around in np.unique(outer):
        shapes[around] = whole[around].difference(shapely.union_all(whole[inner[outer == around]]))
    return shapes[depths % 2 == 0]
