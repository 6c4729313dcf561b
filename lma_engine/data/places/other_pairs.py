"""Pairs of coordinates that the fitted table has beside the one that was fitted, and the way to and from them."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.data.places.coordinate_columns import coordinate_pairs, is_latitude, is_longitude
from lma_engine.data.places.coordinate_map import CoordinateMap
from lma_engine.data.places.plane import PLANAR, Plane, choose_plane, crs_of, in_data_crs
from lma_engine.data.places.polygons import points_inside
from lma_engine.data.places.sites import Sites
from lma_engine.data.table import Table
from lma_engine.errors import InputError, rounded

_MOST_PAIRS = 10  # that are found by their names
_MOST_UNNAMED = 12  # columns, of which every pair is tried
_EXACT = 1e-7  # of the distance across the sites
_DEGREES = "EPSG:4326"


@dataclass(frozen=True, eq=False)
class OtherPair:
    columns: Sequence[str]  # none, for the geometry
    coordinates: Floats  # of every row of the fitted table
    in_degrees: bool
    sites: Sites

    @property
    def is_good(self) -> bool:
        return self._forward is not None and self._forward.is_good

    def to_plane(self, coordinates: Floats) -> Floats:
        assert self._forward is not None
        return self._forward(self._own_plane.from_user(coordinates))

    def from_plane(self, points: Floats) -> Floats:
        backward = CoordinateMap.learnt(self.sites.points, self._own_plane.from_user(self.coordinates))
        if backward is None:
            return np.full_like(points, np.nan)
        return self._own_plane.to_user(backward(points, anywhere=True))

    def note(self) -> str:
        assert self._forward is not None
        errors, unit = self._forward.errors, self.sites.plane.unit_name
        if errors.max() < _EXACT * self._forward.across:
            accuracy = "It has no error at those"
        else:
            usual, worst = rounded(self._forward.error, 2), rounded(errors.max(), 2)
            accuracy = f"Its error at those is typically {usual} {unit}, and {worst} at most"
        return (
            f"Placed the new rows by {self._name}, through a map to {self._fitted_name} that was learnt from "
            f"{len(errors):,} fitted places. {accuracy}."
        )

    def refusal(self, name: str) -> InputError:
        if self._forward is None:
            cause = "too few of the fitted rows have both, or those lie in a line"
        else:
            error, across = rounded(self._forward.error, 2), rounded(self._forward.across, 2)
            unit = self.sites.plane.unit_name
            cause = f"the best map between them has an error of {error} {unit}, in fitted rows that span {across}"
        wanted = self._fitted_name if self.sites.x else "geometry, or columns x and y in its coordinates"
        return InputError(
            f"{name} has {self._name}, and the model was fitted on {self._fitted_name}. One cannot be turned into the "
            f"other, since {cause}. Give the new rows {wanted}."
        )

    @property
    def _name(self) -> str:
        return " and ".join(map(repr, self.columns)) or "their geometry"

    @property
    def _fitted_name(self) -> str:
        return f"'{self.sites.x}' and '{self.sites.y}'" if self.sites.x else "the geometry"

    @cached_property
    def _own_plane(self) -> Plane:
        """Degrees are projected first, so that the map is nearly linear, and has no seam at the dateline."""
        possible = (np.abs(self.coordinates[:, 0]) <= 360) & (np.abs(self.coordinates[:, 1]) <= 90)
        usual = self.coordinates[possible & (self.coordinates[:, 0] >= -180)]
        if self.in_degrees and 2 * len(usual) > np.isfinite(self.coordinates[:, 0]).sum():
            return choose_plane(_DEGREES, None, usual)
        return Plane(PLANAR, 1)

    @cached_property
    def _forward(self) -> CoordinateMap | None:
        return CoordinateMap.learnt(self._own_plane.from_user(self.coordinates), self.sites.points)


def named_pairs(fitted: Table, sites: Sites, columns: Sequence[str]) -> Iterator[OtherPair]:
    """Yield each pair among these columns whose names are those of coordinates."""
    left = list(columns)
    for _ in range(_MOST_PAIRS):
        pairs = coordinate_pairs(Table(fitted.name, fitted.frame.iloc[:0][left]))
        if not pairs:
            return
        yield from filter(None, (_pair_of(fitted, sites, pair) for pair in pairs))
        left = [column for column in left if not any(column in pair for pair in pairs)]


def shared_pair(new: Table, fitted: Table, sites: Sites) -> OtherPair | None:
    """Return a pair that both tables have, and that gives the fitted places. Refuse one that only looks so."""
    shared = [column for column in fitted.columns if _has(new, column)]
    named = list(named_pairs(fitted, sites, shared))
    numeric = [column for column in shared[: 10 * _MOST_UNNAMED] if _numbers(fitted, column) is not None]
    # Whatever their names, two columns are coordinates if they give every fitted place.
    unnamed = (_pair_of(fitted, sites, pair) for pair in itertools.combinations(numeric[:_MOST_UNNAMED], 2))
    if good := next((pair for pair in named if pair.is_good), None):
        return good
    if sites.x is None:
        own = {new.find(column) for column in shared}
        # The new rows' own coordinates are taken as the geometry's, as are columns that are a copy of that.
        if any(own.isdisjoint(pair) for pair in coordinate_pairs(new)) or any(map(_copies_geometry, named)):
            return None
    if good := next((pair for pair in unnamed if pair and pair.is_good), None):
        return good
    if named:
        raise named[0].refusal(new.name)
    return None


def geometry_in_other_pair(new: Table, fitted: Table, sites: Sites) -> tuple[OtherPair, Floats] | None:
    """Return the pair that new rows' geometry is in, and their coordinates, where the fitted columns have no CRS."""
    if sites.x is None or (sites.plane.crs != PLANAR and new.geometry.crs is not None):
        return None
    if fitted.geometry is not None:
        own = points_inside(fitted.geometry.to_numpy())
        plane = Plane(crs_of(fitted, own[sites.located], []), 1)
        in_degrees = plane.crs != PLANAR and fitted.geometry.crs.is_geographic
        pair = OtherPair((), own, in_degrees, sites)
        if _copies_geometry(pair):
            return None
        if not pair.is_good:
            raise pair.refusal(new.name)
        return pair, points_inside(in_data_crs(new, plane, []))
    given = points_inside(new.geometry.to_numpy())
    if new.geometry.crs is None or crs_of(new, given, []) == PLANAR:
        return None
    for pair in named_pairs(fitted, sites, fitted.columns):
        if pair.in_degrees and pair.is_good and fitted.find(sites.x) not in pair.columns:
            return replace(pair, columns=()), points_inside(new.geometry.to_crs(_DEGREES).to_numpy())
    return None


def _copies_geometry(pair: OtherPair) -> bool:
    sites = pair.sites
    gaps = np.abs(sites.plane.from_user(pair.coordinates) - sites.points)[sites.located]
    return bool((gaps <= 1e-6 * np.ptp(sites.points[sites.located])).all())


def _has(table: Table, column: str) -> bool:
    with contextlib.suppress(InputError):
        return table.find(column) is not None
    return False


def _numbers(table: Table, column: str) -> Floats | None:
    """Return a column's numbers. No model has used it yet, so a bad cell in it is only a gap."""
    with contextlib.suppress(InputError):
        values = table.values(column, as_category=True)
        numbers = values.to_numpy() if values.dtype == float else table.numbers_among_words(column)
        if np.isfinite(numbers).any():
            return np.where(np.isfinite(numbers), numbers, np.nan)
    return None


def _pair_of(fitted: Table, sites: Sites, columns: Sequence[str]) -> OtherPair | None:
    x, y = (_numbers(fitted, column) for column in columns)
    if x is None or y is None:
        return None
    return OtherPair(columns, np.column_stack([x, y]), is_longitude(columns[0]) and is_latitude(columns[1]), sites)
