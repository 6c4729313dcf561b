"""Rows to predict: placed, and coded as the fitted ones were."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import shapely

from lma_engine.analysis import Analysis
from lma_engine.arrays import Bools, Floats, Ints
from lma_engine.data.area_ids import is_row_number, keys_of, respelt, typed_ids
from lma_engine.data.areas import Areas, membership
from lma_engine.data.coordinate_columns import guess_coordinate_columns
from lma_engine.data.files import read_table
from lma_engine.data.keys import canonical_key
from lma_engine.data.limits import MOST_ROWS
from lma_engine.data.plane import in_data_crs
from lma_engine.data.polygons import points_inside
from lma_engine.data.sites import Sites
from lma_engine.data.table import Table
from lma_engine.errors import InputError, Question, counted, rows_named
from lma_engine.problem import Problem
from lma_engine.space.graph import Graph
from lma_engine.space.mesh import Mesh


@dataclass(frozen=True, eq=False)
class NewRows:
    frame: pd.DataFrame  # as it was given
    usable: Ints  # the arrays below have a line for each of these
    projection: sp.csr_array
    design: Floats
    size: Floats
    notes: list[str]


def new_rows(problem: Problem, source: Any = None, grid: float | None = None) -> NewRows:
    """Return the rows of a table, or of a grid with this spacing, or else the analysis's own rows."""
    if grid is not None:
        if source is not None:
            raise InputError("Give new rows or a grid, and not both.")
        return _grid(problem, grid)
    geography, data, notes = problem.geography, problem.dataset, list[str]()
    table = geography.table if source is None else _read(source, problem.analysis, notes)
    if source is None:
        projection, placed = geography.projection, geography.places.located
    elif isinstance(geography.places, Sites) and isinstance(geography.space, Mesh):
        projection, placed = _on_mesh(table, geography.places, geography.space, notes)
    elif isinstance(geography.places, Areas):
        projection, placed = _in_areas(table, geography.places, notes)

    covariates = data.formula.covariate_frame(table, notes)
    size, size_column = np.ones(len(table)), problem.analysis.exposure or problem.analysis.trials
    if size_column and table.find(size_column):
        size = table.numbers(size_column, f"the {data.family.size_key}", notes)
        for rows, cause in data.family.faults(np.zeros(len(size)), np.nan_to_num(size)):
            if rows.any():
                raise InputError(f"{table.name}, {rows_named(np.flatnonzero(rows))}: {cause}.")
    elif size_column:
        notes.append(f"{table.name} has no column '{size_column}', so it is taken as 1.")
    complete = covariates.notna().all(axis=1).to_numpy() & ~np.isnan(size)
    _note_blank(notes, placed & ~complete, "a value is missing")
    if not (usable := np.flatnonzero(placed & complete)).size:
        raise InputError(f"No row of {table.name} can be predicted. {' '.join(notes)}")
    if isinstance(geography.space, Graph):
        unseen = np.setdiff1d(geography.space.islands, problem.projection[np.flatnonzero(data.fitted)].indices)
        if (alone := usable[np.isin(projection[usable].indices, unseen)]).size:
            notes.append(f"An island with no data has only the field's prior, which is very wide: {rows_named(alone)}.")
    design = data.formula.design(covariates.iloc[usable], table)[0]
    frame = pd.DataFrame(source) if isinstance(source, pd.DataFrame) else table.frame
    return NewRows(frame, usable, projection[usable], design, size[usable], notes)


def _read(source: Any, analysis: Analysis, notes: list[str]) -> Table:
    """Read new rows. Where their own cells leave the decimal mark open, it is that of the fitted rows."""
    try:
        table = read_table(source)
    except Question as question:  # nothing here could take its answer
        raise InputError(f"{str(question).partition('. ')[0]}. Save the new rows in a file of their own.") from None
    notes += table.notes
    return table if table.decimal_mark else replace(table, decimal=analysis.decimal)


def _note_blank(notes: list[str], rows: Bools, cause: str) -> None:
    if rows.any():
        notes.append(f"Left {counted(rows.sum(), 'row')} blank, since {cause}: {rows_named(np.flatnonzero(rows))}.")


def _on_mesh(table: Table, sites: Sites, mesh: Mesh, notes: list[str]) -> tuple[sp.csr_array, Bools]:
    x, y = (sites.x, sites.y) if sites.x else guess_coordinate_columns(table)
    if table.geometry is not None and not (sites.x and table.find(sites.x)):
        coordinates = points_inside(in_data_crs(table, sites.plane, notes))
    else:
        coordinates = np.column_stack([table.numbers(x or "x", "x", notes), table.numbers(y or "y", "y", notes)])
    known = np.isfinite(coordinates).all(axis=1)
    projection, inside = mesh.locate(sites.plane.from_user(coordinates))
    _note_blank(notes, ~known, "a coordinate is missing")
    _note_blank(notes, known & ~inside, "the place lies outside the mesh")
    return projection, inside


def _in_areas(table: Table, areas: Areas, notes: list[str]) -> tuple[sp.csr_array, Bools]:
    if areas.id and (table.find(areas.id) or table.geometry is None or areas.shapes is None):
        if is_row_number(table, areas.id):
            raise InputError(
                f"The areas were fitted by their row numbers, from 1. Give {table.name} a column '{areas.id}' of those."
            )
        index = {canonical_key(label): position for position, label in enumerate(areas.labels)}
        keys = respelt(keys_of(typed_ids(table, areas.id)), index, table.name, "the fitted areas", notes)
        area_of_row = keys.map(index).fillna(-1).to_numpy(np.int64)
    elif table.geometry is not None:
        points = shapely.points(areas.plane.from_user(points_inside(in_data_crs(table, areas.plane, notes))))
        rows, found = shapely.STRtree(areas.shapes).query(points, predicate="intersects")
        area_of_row = np.full(len(table), -1)
        area_of_row[rows] = found
    else:
        raise InputError(
            f"The areas were fitted with no data.id, so {table.name} needs geometry to be matched to them."
        )
    placed = area_of_row >= 0
    _note_blank(notes, ~placed, "the area is not in the graph")
    return membership(area_of_row, len(areas.labels)), placed


def _grid(problem: Problem, spacing: float) -> NewRows:
    sites, mesh, data = problem.geography.places, problem.geography.space, problem.dataset
    if not (isinstance(sites, Sites) and isinstance(mesh, Mesh)):
        raise InputError("A grid needs point data. For areas, give rows with their ids.")
    low, high = np.nanmin(sites.points, axis=0), np.nanmax(sites.points, axis=0)
    if not (0 < spacing < np.inf and np.prod((high - low) / spacing + 1) <= MOST_ROWS):
        raise InputError(
            f"The grid's spacing must be positive, in the analysis's `unit`, and give at most {MOST_ROWS:,} points."
        )
    axes = [np.arange(a, b + spacing, spacing) for a, b in zip(low, high, strict=True)]
    points = np.column_stack([axis.ravel() for axis in np.meshgrid(*axes)])
    projection, inside = mesh.locate(points)
    if not (count := int(inside.sum())):
        raise InputError("No point of this grid lies in the mesh. Use a smaller spacing.")
    notes = [f"Left out {counted((~inside).sum(), 'grid point')} outside the mesh."] * (count < len(points))
    notes += ["On a grid, each design column is held at its mean."] * bool(data.formula.covariates.names)
    notes += [f"A grid takes 1 as its {data.family.size_key}."] * bool(data.family.size_key)
    frame = pd.DataFrame(sites.plane.to_user(points[inside]), columns=[sites.x or "x", sites.y or "y"])
    design = np.broadcast_to(data.design[data.fitted].mean(axis=0), (count, len(data.terms)))
    return NewRows(frame, np.arange(count), projection[np.flatnonzero(inside)], design, np.ones(count), notes)
