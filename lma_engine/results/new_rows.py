"""Rows to predict: placed, and coded as the fitted ones were."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import shapely

from lma_engine.analysis.description import Analysis
from lma_engine.arrays import Bools, Floats, Ints
from lma_engine.data.formats.files import read_table
from lma_engine.data.formula.design import CodedRows
from lma_engine.data.keys import canonical_key
from lma_engine.data.limits import MOST_ROWS
from lma_engine.data.places.area_ids import is_row_number, keys_of, respelt, typed_ids
from lma_engine.data.places.areas import Areas, membership
from lma_engine.data.places.coordinate_columns import guess_coordinate_columns
from lma_engine.data.places.other_pairs import OtherPair, geometry_in_other_pair, shared_pair
from lma_engine.data.places.plane import in_data_crs
from lma_engine.data.places.polygons import points_inside
from lma_engine.data.places.sites import Sites
from lma_engine.data.rows.sizes import read_size
from lma_engine.data.rows.strata import EXPECTED
from lma_engine.data.table import Table
from lma_engine.errors import InputError, Question, counted, listing, rows_named
from lma_engine.model.rows import Rows
from lma_engine.preparation.problem import Problem
from lma_engine.results.new_responses import new_responses
from lma_engine.results.places import coordinate_covariates, rows_at
from lma_engine.space.graph import Graph
from lma_engine.space.mesh import Mesh


@dataclass(frozen=True, eq=False)
class NewRows:
    frame: pd.DataFrame  # as it was given
    usable: Ints  # its rows that can be predicted
    rows: Rows  # those rows
    notes: list[str]
    unscored: Sequence[str] = ()  # notes on responses that are there, and cannot be scored


def new_rows(problem: Problem, source: Any = None, grid: float | None = None) -> NewRows:
    """Return the rows of a table, or of a grid with this spacing, or else the analysis's own rows."""
    if grid is not None:
        if source is not None:
            raise InputError("Give new rows or a grid, and not both.")
        return _grid(problem, grid)
    if source is None:
        return _own_rows(problem)
    geography = problem.geography
    data = problem.dataset
    notes = list[str]()
    table, supplied = _read(source, problem.analysis, notes), dict[str, Floats]()
    if isinstance(geography.places, Sites) and isinstance(geography.space, Mesh):
        points = _points_of(table, geography.table, geography.places, notes)
        projection, placed = geography.space.locate(points)
        _note_blank(notes, ~np.isnan(points[:, 0]) & ~placed, "the place lies outside the mesh")
        # A trend in coordinates that the new rows do not have as columns follows from their places.
        lacking = [name for name in data.covariate_names if name in data.formula.reader.axes or not table.find(name)]
        supplied = coordinate_covariates(problem, points, lacking)
    elif isinstance(geography.places, Areas):
        projection, placed = _in_areas(table, geography.places, notes)

    covariates = data.formula.covariate_frame(table, notes, supplied)
    of_terms = data.term_variables.read(table, notes, supplied)
    size = read_size(table, problem.analysis, data.formula, data.family, notes)
    for faulty, cause in data.family.faults(np.zeros(len(size)), np.nan_to_num(size)):
        if faulty.any():
            raise InputError(f"{table.name}, {rows_named(np.flatnonzero(faulty))}: {cause}.")
    if data.strata:
        size = data.strata.expected(table, size, notes)
    complete = covariates.notna().all(axis=1).to_numpy() & data.term_variables.has_numbers(of_terms) & ~np.isnan(size)
    _note_blank(notes, placed & ~complete, "a value is missing")
    usable = np.flatnonzero(placed & complete)
    design = np.zeros((0, len(data.coefficient_names)))
    if usable.size:
        coded = data.coding.code(covariates.iloc[usable], table)
        known = _predictable(coded, usable, notes)
        usable, design = usable[known], coded.design[known]
    frame = pd.DataFrame(source) if isinstance(source, pd.DataFrame) else table.frame
    variables = data.term_variables.code(of_terms.iloc[usable], table, notes) if usable.size else {}
    unscored = list[str]()
    response = new_responses(problem, table, size, unscored)
    rows = Rows(projection[usable], design, size[usable], response[usable], variables)
    return _checked(problem, NewRows(frame, usable, rows, notes, unscored), table)


def _own_rows(problem: Problem) -> NewRows:
    data = problem.dataset
    table = problem.geography.table
    notes = list[str]()
    sized = np.flatnonzero(~np.isnan(data.size))
    usable = data.kept[sized]
    blank = ~np.isin(np.arange(len(table)), usable)
    _note_blank(notes, ~table.wanted, "data.keep leaves them out")
    _note_blank(notes, blank & table.wanted, "a value is missing, or the fitted rows say nothing of one")
    # A score of the rows that were fitted would flatter the model.
    unscored = replace(problem.rows.take(sized), response=np.full(len(sized), np.nan))
    rows = NewRows(table.frame, usable, unscored, notes)
    return _checked(problem, rows, table)


def _predictable(coded: CodedRows, positions: Ints, notes: list[str]) -> Bools:
    """Return the rows of which the fitted ones can speak, and name the others."""
    known = np.ones(len(positions), bool)
    for term, rows, bounds, extended in coded.beyond:
        cause = f"{term} was fitted from {bounds} only"
        if extended:
            notes.append(f"Extrapolated {rows_named(positions[rows])} along a straight line, since {cause}.")
        else:
            _note_blank_at(notes, positions[rows], cause)
            known &= ~rows
    cause = "the prediction is not estimable: it depends on an aliased column, whose effect the fitted rows do not show"
    _note_blank_at(notes, positions[known & ~coded.estimable], cause)
    return known & coded.estimable


def _checked(problem: Problem, rows: NewRows, table: Table) -> NewRows:
    if not rows.usable.size:
        raise InputError(f"No row of {table.name} can be predicted. {' '.join(rows.notes)}")
    if isinstance(graph := problem.geography.space, Graph):
        unseen = np.setdiff1d(graph.islands, problem.projection[np.flatnonzero(problem.dataset.fitted)].indices)
        if (alone := rows.usable[np.isin(rows.rows.projection.indices, unseen)]).size:
            rows.notes.append(
                f"An island with no data has only the field's prior, which is very wide: {rows_named(alone)}."
            )
    return rows


def _read(source: Any, analysis: Analysis, notes: list[str]) -> Table:
    """Read new rows. Where their own cells leave the decimal mark open, it is that of the fitted rows."""
    try:
        table = read_table(source)
    except Question as question:  # nothing here could take its answer
        raise InputError(f"{str(question).partition('. ')[0]}. Save the new rows in a file of their own.") from None
    notes += table.notes
    return table if table.decimal_mark else replace(table, decimal=analysis.decimal)


def _note_blank(notes: list[str], rows: Bools, cause: str) -> None:
    _note_blank_at(notes, np.flatnonzero(rows), cause)


def _note_blank_at(notes: list[str], positions: Ints, cause: str) -> None:
    if len(positions):
        notes.append(f"Left {counted(len(positions), 'row')} blank, since {cause}: {rows_named(positions)}.")


def _points_of(table: Table, fitted: Table, sites: Sites, notes: list[str]) -> Floats:
    """Return the new rows' places on the plane, with NaN where one is not known."""
    if sites.x and sites.y and table.find(sites.x) and table.find(sites.y):
        coordinates = _columns(table, (sites.x, sites.y), notes)
    elif table.geometry is not None and (found := geometry_in_other_pair(table, fitted, sites)):
        return _mapped(*found, notes)
    elif table.geometry is not None:
        coordinates = points_inside(in_data_crs(table, sites.plane, notes))
    elif other := shared_pair(table, fitted, sites):
        return _mapped(other, _columns(table, other.columns, notes), notes)
    else:
        x, y = (sites.x, sites.y) if sites.x else guess_coordinate_columns(table)
        coordinates = _columns(table, (x or "x", y or "y"), notes)
    _note_blank(notes, ~np.isfinite(coordinates).all(axis=1), "a coordinate is missing")
    points = sites.plane.from_user(coordinates)
    return np.where(np.isfinite(coordinates).all(axis=1, keepdims=True), points, np.nan)


def _columns(table: Table, pair: Sequence[str], notes: list[str]) -> Floats:
    return np.column_stack([table.numbers(name, axis, notes) for name, axis in zip(pair, "xy", strict=True)])


def _mapped(pair: OtherPair, coordinates: Floats, notes: list[str]) -> Floats:
    points, known = pair.to_plane(coordinates), np.isfinite(coordinates).all(axis=1)
    notes.append(pair.note())
    _note_blank(notes, ~known, "a coordinate is missing")
    _note_blank(notes, known & np.isnan(points[:, 0]), "the place is too far from the fitted rows to be converted")
    return points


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
    sites = problem.geography.places
    mesh = problem.geography.space
    data = problem.dataset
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
    notes = []
    if count < len(points):
        notes.append(f"Left out {counted((~inside).sum(), 'grid point')} outside the mesh.")
    trend = coordinate_covariates(problem, points[:1], data.covariate_names)
    settled = {*trend, *data.formula.reader.constants, *data.term_variables.group_columns}
    held = [name for name in data.covariate_names if name not in settled]
    if groups := data.term_variables.group_columns:
        notes.append(f"A grid takes each point to be of a new {listing(groups)}.")
    if trend and held:
        notes.append(
            f"On a grid, terms in {listing(trend)} follow the place, and other columns are held at their means."
        )
    elif held:
        notes.append("On a grid, each design column is held at its mean.")
    if data.family.size_key:
        notes.append(f"A grid takes 1 as its {EXPECTED if data.strata else data.family.size_key}.")
    frame = pd.DataFrame(sites.plane.to_user(points[inside]), columns=[sites.x or "x", sites.y or "y"])
    rows = rows_at(problem, projection[np.flatnonzero(inside)], points[inside], new_levels=True)
    return NewRows(frame, np.arange(count), rows, notes)
