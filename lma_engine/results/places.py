"""Rows between the sites, where only the place is known."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats
from lma_engine.data.places.other_pairs import OtherPair, named_pairs
from lma_engine.data.places.sites import Sites, geometry_coordinates
from lma_engine.model.rows import Rows
from lma_engine.preparation.problem import Problem


def rows_at(problem: Problem, projection: sp.csr_array, points: Floats, new_levels: bool = False) -> Rows:
    """Return rows of unit size at points on the plane. A group is a new level, or else is held at its average."""
    term_variables = problem.dataset.term_variables
    coordinates = coordinate_covariates(problem, points, term_variables.number_columns.names)
    variables = term_variables.at_places(coordinates, len(points), new_levels)
    return Rows(projection, _design_at(problem, points), np.ones(len(points)), np.full(len(points), np.nan), variables)


def _design_at(problem: Problem, points: Floats) -> Floats:
    """Return the design at points on the plane: terms in coordinates are computed, and others are at their means."""
    data = problem.dataset
    means = data.design[data.fitted].mean(axis=0)
    coordinates = coordinate_covariates(problem, points, data.formula.covariates.names)
    if not (coordinates and len(points)):
        return np.broadcast_to(means, (len(points), len(means)))
    return data.coding.at_places(coordinates, means)


def coordinate_covariates(problem: Problem, points: Floats, names: Sequence[str]) -> dict[str, Floats]:
    """Return the values, at points on the plane, of those of these covariates that are coordinates."""
    table = problem.geography.table
    sites = problem.geography.places
    axes = problem.dataset.formula.reader.axes
    if not (names and isinstance(sites, Sites)):
        return {}
    names = [name for name in names if problem.dataset.coding.is_numeric(name)]
    wanted = {table.find(name) for name in names}
    own = _in_usual_turn(sites.plane.to_user(points), sites)
    by_column = {table.find(sites.x): own[:, 0], table.find(sites.y): own[:, 1]} if sites.x and sites.y else {}
    for pair in named_pairs(table, sites, [column for column in table.columns if column not in by_column]):
        if wanted.intersection(pair.columns) and pair.is_good:
            by_column |= zip(pair.columns, pair.from_plane(points).T, strict=True)
    found = {name: by_column[table.find(name)] for name in names if table.find(name) in by_column}
    if of_geometry := [name for name in names if name in axes]:
        # Columns may have been fitted in the geometry's place.
        coordinates = OtherPair((), geometry_coordinates(table), False, sites).from_plane(points) if sites.x else own
        found |= {name: coordinates[:, axes[name]] for name in of_geometry}
    return found


def _in_usual_turn(coordinates: Floats, sites: Sites) -> Floats:
    """Return longitudes within half a turn of the sites', so that a node across the dateline does not jump by 360."""
    if sites.plane.centre is None:
        return coordinates
    longitudes = sites.plane.to_user(sites.points[sites.located])[:, 0]
    if np.ptp(longitudes) > 180:
        return coordinates  # the fitted ones jump themselves
    middle = np.median(longitudes)
    revolutions = np.round((coordinates[:, 0] - middle) / 360)
    return np.column_stack([coordinates[:, 0] - 360 * revolutions, coordinates[:, 1]])
