"""A table's polygons, repaired and gathered by area."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from lma_engine.arrays import Floats
from lma_engine.data.table import Table
from lma_engine.errors import InputError, counted, listing, rows_named

type Shapes = NDArray[np.object_]


def has_polygons(table: Table) -> bool:
    return table.geometry is not None and bool((shapely.get_dimensions(table.geometry.to_numpy()) == 2).any())


def points_inside(shapes: Shapes) -> Floats:
    """Return a point within each shape, and NaN for one that is missing."""
    inside = shapely.point_on_surface(_without_empties(shapes))
    return np.column_stack([shapely.get_x(inside), shapely.get_y(inside)])


def repaired_polygons(table: Table, in_degrees: bool, notes: list[str]) -> Shapes:
    """Return each row's polygon, made valid, or None where it has none."""
    shapes = table.geometry.to_numpy().copy()
    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    if (others := np.flatnonzero(present & (shapely.get_dimensions(shapes) != 2))).size:
        raise InputError(f"{table.name} mixes polygons with other shapes, in {rows_named(others)}. Remove those.")
    corners, rows = shapely.get_coordinates(shapes, return_index=True)
    if (wild := np.unique(rows[~(np.abs(corners) < 1e15).all(axis=1)])).size:
        raise InputError(f"{table.name} has corners that are not numbers, in {rows_named(wild)}. Export it again.")
    if in_degrees and len(corners) and np.ptp(corners[:, 0] % 360) < 180 < np.ptp(corners[:, 0]):
        # The data straddle the dateline. Left as it is, a polygon across it would wrap around the globe.
        shapes = shapely.transform(shapes, lambda each: np.column_stack([each[:, 0] % 360, each[:, 1]]))
    if (invalid := present & ~shapely.is_valid(shapes)).any():
        shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
        notes.append(f"Repaired {counted(invalid.sum(), 'invalid polygon')}, in {rows_named(np.flatnonzero(invalid))}.")
    return _without_empties(shapes)


def _without_empties(shapes: Shapes) -> Shapes:
    return np.where(shapely.is_empty(shapes), np.array(None), shapes)


def keys_by_place(shapes: Shapes) -> pd.Series:
    """Return keys for areas that have no ids: rows of the same shape are one area, and areas are ordered by place."""
    present = np.flatnonzero(shapely.area(shapes) > 0)
    drawn = shapely.normalize(shapes[present])
    place = np.column_stack(
        [shapely.bounds(drawn), shapely.area(drawn), shapely.get_coordinates(shapely.centroid(drawn))]
    )
    ranks = np.unique(place, axis=0, return_inverse=True)[1].ravel()
    return pd.Series([f"{rank:07d}" for rank in ranks], present, object).reindex(range(len(shapes)))


def shapes_by_key(shapes: Shapes, keys: pd.Series, name: str, notes: list[str]) -> dict[str, Any]:
    parts: dict[str, list[Any]] = {}
    present = keys.notna().to_numpy() & ~shapely.is_missing(shapes)
    for key, shape in zip(keys[present].tolist(), shapes[present], strict=True):
        parts.setdefault(key, []).append(shape)
    distinct = {
        key: list({each.wkb: each for each in shapely.normalize(pieces)}.values())
        for key, pieces in parts.items()
        if len(pieces) > 1
    }
    if merged := {key: shapely.union_all(pieces) for key, pieces in distinct.items() if len(pieces) > 1}:
        notes.append(
            f"Merged the different polygons of {name} that share an id, for {counted(len(merged), 'id')}: "
            f"{listing(merged)}. If they are different areas, choose another area id (data.id)."
        )
    return {key: merged.get(key, pieces[0]) for key, pieces in parts.items()}
