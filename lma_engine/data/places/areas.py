"""Which area each row of areal data belongs to, and which areas are neighbours."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from lma_engine.analysis.description import Analysis
from lma_engine.analysis.neighbour_rules import is_neighbour_object, rule_of
from lma_engine.arrays import Bools, Floats, Ints
from lma_engine.data.formats.file_search import read_shapes
from lma_engine.data.keys import canonical_key
from lma_engine.data.neighbours.files import read_neighbours
from lma_engine.data.neighbours.neighbour_list import NeighbourList, check_counts, from_object
from lma_engine.data.places import area_ids
from lma_engine.data.places.area_ids import is_row_number, keys_of, respelt, typed_ids
from lma_engine.data.places.plane import PLANAR, Plane, choose_plane, crs_of, is_geographic
from lma_engine.data.places.polygons import has_polygons, keys_by_place, repaired_polygons, shapes_by_key
from lma_engine.data.table import Table
from lma_engine.errors import InputError, counted, listing
from lma_engine.space.contiguity import contiguity
from lma_engine.space.graph import Graph, nearest_neighbours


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
    shapes_id: str | None = None  # where the shapes' id column has another name

    @property
    def located(self) -> Bools:
        return self.area_of_row >= 0


def membership(area_of_row: Ints, areas: int) -> sp.csr_array:
    """Return the projection from areas to rows. A row whose area is -1 is left empty."""
    rows = np.flatnonzero(area_of_row >= 0)
    return sp.csr_array((np.ones(len(rows)), (rows, area_of_row[rows])), (len(area_of_row), areas))


def read_areas(table: Table, analysis: Analysis, notes: list[str]) -> Areas:
    drawn = table if analysis.shapes is None else read_shapes(analysis.shapes, table, analysis.id, notes)
    neighbours = "queen" if analysis.neighbours is None else analysis.neighbours
    rule, in_memory = rule_of(neighbours), is_neighbour_object(neighbours)
    listed = None if rule else from_object(neighbours) if in_memory else read_neighbours(Path(neighbours), notes)
    if not has_polygons(drawn) and (listed is None or drawn is not table):
        raise InputError(
            f"{drawn.name} has no polygons. Give a file of them as the shapes (data.shapes), or a neighbour file "
            "(data.neighbours)."
        )
    own_ids = in_memory and not isinstance(neighbours, NeighbourList)
    id_column, drawn_column, listed = _id_columns(table, drawn, listed, own_ids, analysis, notes)

    typed = typed_ids(table, id_column)
    keys = keys_of(typed)
    labels = dict[str, str]()
    shapes = dict[str, Any]()
    crs = PLANAR
    if has_polygons(drawn):
        corners = shapely.get_coordinates(drawn.geometry.to_numpy())
        crs = analysis.crs or crs_of(drawn, corners, notes)
        polygons = repaired_polygons(drawn, is_geographic(crs), notes)
        drawn_ids = typed if drawn is table else typed_ids(drawn, drawn_column)
        drawn_keys = keys_by_place(polygons) if id_column is None else keys_of(drawn_ids)
        if listed:
            listed = area_ids.numbered_as(listed, drawn_keys, is_row_number(table, id_column), notes)
            drawn_keys = respelt(drawn_keys, set(listed.keys), drawn.name, listed.name, notes)
        keys = drawn_keys if drawn is table else keys
        shapes = shapes_by_key(polygons, drawn_keys, drawn.name, notes)
        labels = _labels(drawn_keys, drawn_ids)
        if not (shapes or listed):
            raise InputError(f"Every shape in {drawn.name} is empty, or is beyond repair. Export it again.")
    elif listed:
        listed = area_ids.numbered_as(listed, keys, is_row_number(table, id_column), notes)
    source = listed.name if listed else drawn.name
    shapeless = set() if listed else labels.keys() - shapes.keys()
    if not (drawn is table and shapes):
        keys = respelt(keys, {*shapes, *shapeless, *(listed.keys if listed else ())}, table.name, source, notes)
    keys = _without_shapeless(keys, shapeless, labels, drawn.name, notes)
    if id_column:
        _note_spellings(keys, typed, table.name, notes)
    labels = (dict(zip(listed.keys, listed.ids, strict=True)) if listed else {}) | labels | _labels(keys, typed)

    order = _areas_in_order(table, id_column, set(keys.dropna().unique()), shapes, listed, labels, source, notes)
    index = {key: position for position, key in enumerate(order)}
    polygons = np.array([shapes.get(key) for key in order], object)
    plane, on_plane = Plane(PLANAR, 1), None
    if shapes:
        _note_unmatched_shapes(shapes, index, labels, drawn.name, source, notes)
        plane = choose_plane(crs, analysis.unit, _centres(polygons), corners)
        on_plane = shapely.transform(polygons, plane.from_user)
    if listed:
        graph = _listed_graph(listed, index, notes)
        _note_distant_links(graph, on_plane, listed.name, notes)
    elif rule and rule.k:
        graph = nearest_neighbours(_centres(np.asarray(on_plane)), rule.k)
    else:
        graph = contiguity(polygons, str(rule), notes)
    area_labels = [labels[key] for key in order]
    graph = _with_links_edited(graph, area_labels, analysis, notes)
    _check_links(graph, area_labels, source, notes)
    return Areas(
        labels=area_labels,
        area_of_row=keys.map(index).fillna(-1).to_numpy(np.int64),
        graph=graph,
        shapes=on_plane,
        plane=plane,
        id=id_column,
        neighbours=listed if in_memory else neighbours,
        shapes_id=None if drawn is table or drawn_column == drawn.find(str(id_column)) else drawn_column,
    )


def _without_shapeless(
    keys: pd.Series, shapeless: set[str], labels: dict[str, str], name: str, notes: list[str]
) -> Any:
    """Blank the ids of areas that have no polygon, and so no neighbours, as those of rows that have no place."""
    if not shapeless:
        return keys
    names = listing(labels[key] for key in sorted(shapeless))
    notes.append(
        f"Left out {counted(len(shapeless), 'area')} whose shape in {name} is empty, or is beyond repair: {names}."
    )
    return keys.mask(keys.isin(shapeless))


def _id_columns(
    table: Table, drawn: Table, listed: NeighbourList | None, own_ids: bool, analysis: Analysis, notes: list[str]
) -> tuple[str | None, str | None, NeighbourList | None]:
    """Return the id columns of the table and of the shapes, and the neighbours under those ids."""
    column, drawn_column = analysis.id, analysis.shapes_id
    if listed and not own_ids:
        column = column or area_ids.id_for_neighbours(table, listed, notes)
    if drawn is table:
        drawn_column = column
    elif column is None:
        column, drawn_column = area_ids.id_for_shapes(table, drawn, drawn_column, notes)
    elif drawn_column is None:
        drawn_column = area_ids.shapes_id_for(table, column, drawn, notes)
    if listed and own_ids:
        listed = area_ids.in_own_ids(listed, table, drawn, (column, drawn_column), notes)
        column = column or area_ids.id_for_neighbours(table, listed, notes)
    return column, drawn_column or column, listed


def _labels(keys: pd.Series, typed: pd.Series) -> dict[str, str]:
    return dict(zip(keys.dropna().tolist(), typed[keys.notna()].tolist(), strict=True))


def _centres(shapes: NDArray[np.object_]) -> Floats:
    centres = shapely.centroid(shapes)
    return np.column_stack([shapely.get_x(centres), shapely.get_y(centres)])


def _note_spellings(keys: pd.Series, typed: pd.Series, name: str, notes: list[str]) -> None:
    spellings = typed[keys.notna()].drop_duplicates()
    own_keys = keys[spellings.index]
    if (repeated := own_keys.duplicated(keep=False)).any():
        groups = [" = ".join(group) for _, group in spellings[repeated].groupby(own_keys[repeated])]
        notes.append(f"Took ids of {name} that are spelt in several ways as one area each: {listing(groups)}.")


def _areas_in_order(
    table: Table,
    id_column: str | None,
    used: set[str],
    shapes: dict[str, Any],
    listed: NeighbourList | None,
    labels: dict[str, str],
    source: str,
    notes: list[str],
) -> list[str]:
    """Return the keys of the graph's areas, once every row is known to have one."""
    known = set(listed.keys) if listed else set(shapes)
    if listed and len(known) < len(listed.ids):
        raise InputError(f"{source} has several areas with the same id. Give each its own.")
    # An edge list leaves out islands. But ids that are unknown on both sides are more likely to be different ids.
    if listed and not listed.complete and known <= used | shapes.keys():
        known |= used | shapes.keys()
    if unmatched := sorted(used - known):
        names = listing(labels[key] for key in unmatched)
        problem = f"{source} has no area for {counted(len(unmatched), 'id')} of {table.name}: {names}."
        if spare := sorted(known - used):
            problem += f" It has these, which no row uses: {listing(labels[key] for key in spare)}."
        problem += " Correct the ids, or choose another area id (data.id)."
        raise (
            area_ids.id_question(table, listed, problem, table.find(str(id_column)) or id_column)
            if listed
            else InputError(problem)
        )
    check_counts(source, len(known), 0)
    if len(known) < 3:
        raise InputError(f"{source} has {counted(len(known), 'area')}. A field needs at least 3.")
    if empty := sorted(known - used):
        names = listing(labels[key] for key in empty)
        notes.append(f"No row lies in {counted(len(empty), 'area')}, whose field is predicted: {names}.")
    return sorted(known)


def _note_unmatched_shapes(
    shapes: dict[str, Any], index: dict[str, int], labels: dict[str, str], name: str, source: str, notes: list[str]
) -> None:
    undrawn, unlisted = (
        [labels[key] for key in sorted(keys)] for keys in (index.keys() - shapes, shapes.keys() - index)
    )
    if len(undrawn) == len(index):
        raise InputError(
            f"No id of {name}, such as {listing(unlisted, 3)}, is among those of {source}, such as "
            f"{listing(undrawn, 3)}. Choose the shapes' own id (data.shapes_id)."
        )
    if undrawn:
        notes.append(f"{name} has no shape for {counted(len(undrawn), 'area')}, left off the maps: {listing(undrawn)}.")
    if unlisted:
        notes.append(f"Left out {counted(len(unlisted), 'shape')} of {name} that {source} lacks: {listing(unlisted)}.")


def _listed_graph(listed: NeighbourList, index: dict[str, int], notes: list[str]) -> Graph:
    size = len(index)
    links = np.array([index[key] for key in listed.keys], np.int64)[listed.links]
    graph = Graph.from_links(size, links)
    between = links[links[:, 0] != links[:, 1]]
    one_way = 2 * len(graph.edges) - len(np.unique(between[:, 0] * size + between[:, 1]))
    notes += [listed.remark] * bool(listed.remark)
    if one_way:
        notes.append(f"Made {counted(one_way, 'one-way link')} of {listed.name} mutual.")
    if loops := len(links) - len(between):
        notes.append(f"Passed over {counted(loops, 'link')} of {listed.name} from an area to itself.")
    if listed.weighted:
        notes.append(f"The weights of {listed.name} are not used: every link counts the same.")
    return graph


def _note_distant_links(graph: Graph, shapes: NDArray[np.object_] | None, name: str, notes: list[str]) -> None:
    """Catch a wrong id column that happens to hold the right ids: its links reach past the nearest areas."""
    if shapes is None or graph.size < 20:
        return
    centres = _centres(shapes)
    lengths = np.linalg.norm(np.subtract(*centres[graph.edges.T]), axis=1)
    centres, lengths = centres[np.isfinite(centres[:, 0])], lengths[np.isfinite(lengths)]
    if not len(lengths):
        return
    usual_rank = min(2 * len(lengths) // len(centres) + 2, len(centres))
    if np.median(lengths) > 1.5 * np.median(KDTree(centres).query(centres, [usual_rank])[0]):
        notes.append(
            f"The links of {name} join areas that lie far apart on the map. Check that the area id (data.id) is the "
            "one that it uses."
        )


def _check_links(graph: Graph, labels: list[str], source: str, notes: list[str]) -> None:
    if not len(graph.edges):
        raise InputError(
            f"No two areas of {source} are neighbours, so there is no spatial structure. "
            'Use the nearest neighbours (neighbours = "nearest(4)"), or give a neighbour file.'
        )
    if len(graph.islands):
        names = listing(labels[i] for i in graph.islands)
        notes.append(f"Found {counted(len(graph.islands), 'island')}, with no neighbours: {names}.")
    if (groups := graph.components - len(graph.islands)) > 1:
        notes.append(f"The linked areas form {groups:,} separate groups, which share only the coefficients and scales.")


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
