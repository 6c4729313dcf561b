"""Which area each row of areal data belongs to, and which areas are neighbours."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import shapely
from numpy.typing import NDArray

from lma_engine.analysis import Analysis
from lma_engine.arrays import Bools, Floats, Ints
from lma_engine.data.files import read_table
from lma_engine.data.neighbour_files import NeighbourList, read_neighbours
from lma_engine.data.plane import PLANAR, Plane, choose_plane, crs_of
from lma_engine.data.table import Table, canonical_key
from lma_engine.errors import InputError, counted, listing, rows_named
from lma_engine.neighbour_rules import rule_of
from lma_engine.space.graph import Graph, contiguity, nearest_neighbours
from lma_engine.space.mesh import MOST_NODES


@dataclass(frozen=True, eq=False)
class Areas:
    """Areas in the order of their ids as text, so that the order of no file matters."""

    labels: list[str]  # the ids as they were typed
    area_of_row: Ints  # -1 where a row has no id
    graph: Graph
    shapes: NDArray[np.object_] | None  # on the plane; None for an area that has none
    plane: Plane
    id: str | None
    neighbours: Any

    @property
    def located(self) -> Bools:
        return self.area_of_row >= 0


def membership(area_of_row: Ints, areas: int) -> sp.csr_array:
    """Return the projection from areas to rows. A row whose area is -1 is left empty."""
    rows = np.flatnonzero(area_of_row >= 0)
    return sp.csr_array((np.ones(len(rows)), (rows, area_of_row[rows])), (len(area_of_row), areas))


def points_inside(shapes: NDArray[np.object_]) -> Floats:
    """Return a point within each shape, and NaN for one that is missing."""
    inside = shapely.point_on_surface(shapes)
    return np.column_stack([shapely.get_x(inside), shapely.get_y(inside)])


def has_polygons(table: Table) -> bool:
    return table.geometry is not None and bool((shapely.get_dimensions(table.geometry.to_numpy()) == 2).any())


def read_areas(table: Table, analysis: Analysis, notes: list[str]) -> Areas:
    drawn = table if analysis.shapes is None else read_table(analysis.shapes)
    neighbours = analysis.neighbours or "queen"
    rule = rule_of(neighbours)
    listed = None if rule else read_neighbours(Path(neighbours), notes)
    if drawn is not table:
        notes += drawn.notes
    if not has_polygons(drawn) and (listed is None or drawn is not table):
        raise InputError(f"{drawn.name} has no polygons. Give a file of them as shapes, or a .gal file as neighbours.")

    id_column = analysis.id or _guess_id(table, drawn, listed, notes)
    typed = _typed_ids(table, id_column)
    keys = _keys(table, typed, id_column)
    labels = dict(zip(keys.dropna(), typed[keys.notna()], strict=True))
    shapes: dict[str, Any] = {}
    if has_polygons(drawn):
        drawn_ids = typed if drawn is table else _typed_ids(drawn, id_column)
        drawn_keys = _keys(drawn, drawn_ids, id_column)
        shapes = _shapes_by_key(drawn, drawn_keys, notes)
        labels = dict(zip(drawn_keys.dropna(), drawn_ids[drawn_keys.notna()], strict=True)) | labels

    known, source = (listed.neighbours, listed.name) if listed else (shapes, drawn.name)
    if unmatched := sorted(set(keys.dropna()) - known.keys()):
        names = listing(labels[key] for key in unmatched)
        raise InputError(f"{source} has no area for {counted(len(unmatched), 'id')} of {table.name}: {names}.")
    order = sorted(known)
    if not 3 <= len(order) <= MOST_NODES:
        raise InputError(f"{source} has {counted(len(order), 'area')}. A field needs between 3 and {MOST_NODES:,}.")
    index = {key: position for position, key in enumerate(order)}
    if empty := sorted(index.keys() - set(keys.dropna())):
        names = listing(labels.get(key, key) for key in empty)
        notes.append(f"No row lies in {counted(len(empty), 'area')}, whose field is predicted: {names}.")

    polygons = np.array([shapes.get(key) for key in order], object)
    plane, on_plane = Plane(PLANAR, 1), None
    if shapes:
        centres = shapely.get_coordinates(shapely.centroid(polygons))
        plane = choose_plane(
            analysis.crs or crs_of(drawn.geometry, centres, drawn.name, notes), analysis.unit, centres, notes
        )
        on_plane = shapely.transform(polygons, plane.from_user)
    if listed:
        graph = _listed_graph(listed, index, notes)
    elif rule and rule.k:
        graph = nearest_neighbours(shapely.get_coordinates(shapely.centroid(on_plane)), rule.k)
    else:
        graph = contiguity(polygons, str(rule))
    area_labels = [labels.get(key, key) for key in order]
    graph = _with_links_edited(graph, area_labels, analysis, notes)
    if not len(graph.edges):
        raise InputError(
            f"No two areas of {source} are neighbours, so there is no spatial structure. "
            'Use the nearest neighbours ("nearest(4)"), or give a neighbour file.'
        )
    if len(graph.islands):
        names = listing(area_labels[i] for i in graph.islands)
        notes.append(f"Found {counted(len(graph.islands), 'island')}, with no neighbours: {names}.")
    return Areas(
        labels=area_labels,
        area_of_row=keys.map(index).fillna(-1).to_numpy(np.int64),
        graph=graph,
        shapes=on_plane,
        plane=plane,
        id=id_column,
        neighbours=neighbours,
    )


def _guess_id(table: Table, drawn: Table, listed: NeighbourList | None, notes: list[str]) -> str | None:
    if listed is None and drawn is table:
        return None
    if listed and listed.id_column and (column := table.find(listed.id_column)):
        notes.append(f"Matched areas by '{column}', which {listed.name} names as its id.")
        return column
    other = listed.name if listed else drawn.name
    raise InputError(
        f"Choose the area id (data.id), by which {table.name} is matched to {other}. "
        f"Its columns are {listing(table.columns, 20)}."
    )


def _typed_ids(table: Table, column: str | None) -> pd.Series:
    if column is None:
        return pd.Series([str(row + 1) for row in range(len(table))])
    cells = table.frame[table.require(column, "the areas' id")]
    # Only a blank is missing here: NA is a fine id, and is Namibia's.
    words = cells.astype(str).str.strip()
    words = words.mask(cells.isna() | (words == ""))
    return words.str.removesuffix(".0") if pd.api.types.is_float_dtype(cells) else words


def _keys(table: Table, typed: pd.Series, id_column: str | None) -> pd.Series:
    if id_column is not None:
        return typed.map(canonical_key, na_action="ignore")
    # With no ids, rows of the same shape are one area, and areas are ordered by place.
    shapes = table.geometry.to_numpy()
    present = np.flatnonzero(shapely.area(shapes) > 0)
    place = np.column_stack([shapely.bounds(shapes[present]), shapely.area(shapes[present])])
    ranks = np.unique(place, axis=0, return_inverse=True)[1].ravel()
    return pd.Series([f"{rank:07d}" for rank in ranks], index=present).reindex(typed.index)


def _shapes_by_key(table: Table, keys: pd.Series, notes: list[str]) -> dict[str, Any]:
    shapes = table.geometry.to_numpy().copy()
    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    if (others := np.flatnonzero(present & (shapely.get_dimensions(shapes) != 2))).size:
        raise InputError(f"{table.name} mixes polygons with other shapes, in {rows_named(others)}. Remove those.")
    if (invalid := present & ~shapely.is_valid(shapes)).any():
        shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
        notes.append(f"Repaired {counted(invalid.sum(), 'invalid polygon')}, in {rows_named(np.flatnonzero(invalid))}.")
    parts: dict[str, list[Any]] = {}
    for key, shape in zip(keys[present], shapes[present], strict=True):
        if not pd.isna(key):
            parts.setdefault(key, []).append(shape)
    return {key: pieces[0] if len(pieces) == 1 else shapely.union_all(pieces) for key, pieces in parts.items()}


def _listed_graph(listed: NeighbourList, index: dict[str, int], notes: list[str]) -> Graph:
    links = {(index[key], index[other]) for key, others in listed.neighbours.items() for other in others}
    if one_way := sum((second, first) not in links for first, second in links):
        notes.append(f"Made {counted(one_way, 'one-way link')} of {listed.name} mutual.")
    return Graph.from_links(len(index), np.array(list(links), np.int64))


def _with_links_edited(graph: Graph, labels: list[str], analysis: Analysis, notes: list[str]) -> Graph:
    if not (analysis.link_areas or analysis.unlink_areas):
        return graph
    index = {canonical_key(label): position for position, label in enumerate(labels)}

    def links(key: str) -> set[tuple[int, ...]]:
        pairs = getattr(analysis, key) or ()
        if unknown := [label for pair in pairs for label in pair if canonical_key(label) not in index]:
            raise InputError(f"data.{key} names areas that do not exist: {listing(dict.fromkeys(unknown))}.")
        return {tuple(sorted(index[canonical_key(label)] for label in pair)) for pair in pairs}

    before = set(map(tuple, graph.edges.tolist()))
    edited = Graph.from_links(graph.size, np.array(list((before | links("link_areas")) - links("unlink_areas"))))
    after = set(map(tuple, edited.edges.tolist()))
    notes.append(f"Added {counted(len(after - before), 'link')} and removed {len(before - after):,}, as was asked.")
    return edited
